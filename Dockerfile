# Any image with glibc, Python 3.11 to 3.14 and its venv module will do. Numba has no wheels for Alpine's musl.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY client client
COPY service service
RUN python3 -m venv /opt/onebit \
    && /opt/onebit/bin/pip install --quiet --constraint constraints.txt ".[files,plot]"
# Compiles for this machine's CPU. On another, the kernels are compiled again, into the volume.
RUN NUMBA_CACHE_DIR=/opt/onebit/kernels /opt/onebit/bin/python -c "from onebit.precoding import warm_up; warm_up()" \
    && rm -f /opt/onebit/kernels/*/*.lock \
    && chmod -R a+rX /opt/onebit/kernels

FROM ${BASE_IMAGE}
COPY --from=build /opt/onebit /opt/onebit
COPY scripts/container/onebit-* /usr/local/bin/
# /data is open to every UID, as /tmp is. A new named volume inherits the mode.
RUN chmod 755 /usr/local/bin/onebit-* && mkdir --mode=1777 /data
ENV PATH=/opt/onebit/bin:$PATH ONEBIT_HOST=0.0.0.0 ONEBIT_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=5m CMD ["onebit-healthcheck"]
ENTRYPOINT ["onebit-entrypoint"]
CMD ["serve"]
