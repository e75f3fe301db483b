% Designs one block for a random channel and detects it. Start "onebit serve" first, then run
% this in MATLAB, or:  octave examples/onebit_example.m
addpath(fileparts(mfilename('fullpath')));

K = 4; M = 32; N = 16; T = 100; L = 8;  % users, antennas, surface elements, slots, PSK order
fading = @(rows, columns) complex(randn(rows, columns), randn(rows, columns)) / sqrt(2);
Hd = fading(K, M);
G = fading(N, M);
Hr = fading(K, N);
labels = randi([0, L - 1], K, T);
sigma2 = 0.1;

result = onebit_precode('direct', Hd, 'bs_to_irs', G, 'irs_to_users', Hr, ...
                        'symbols', exp(2i * pi * labels / L), 'psk_order', L, ...
                        'phase_bits', 2, 'noise_power', sigma2);

received = (Hd + Hr * diag(result.coefficients) * G) * result.transmit + sqrt(sigma2) * fading(K, T);
detected = mod(round(angle(received) * L / (2 * pi)), L);
fprintf('margin %.3g, upper bound %.3g\n', result.margin, result.margin_upper_bound);
fprintf('%d of %d symbols wrong\n', nnz(detected ~= labels), K * T);
disp('state of each element:');
disp(reshape(result.state_indices, 4, 4));
