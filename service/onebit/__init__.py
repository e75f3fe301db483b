"""The precoding service. Its modules are internal: programs use HTTP, the command or `onebit_client`."""
