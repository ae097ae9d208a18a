FROM python:3.12-slim AS build
# Debian drops old package versions from its mirrors, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml CMakeLists.txt README.md ./
COPY cuda_kernels cuda_kernels
COPY gpudisc gpudisc
ARG VENV=/opt/gpudisc
RUN python3 -m venv "$VENV" \
 && "$VENV/bin/python" -m pip install --no-cache-dir ".[dask]" "cupy-cuda12x==14.2.0" "cuda-toolkit[nvrtc,cudart]==12.9.*" \
 && "$VENV/bin/gpudisc" doctor --require native

FROM python:3.12-slim
COPY --from=build /opt/gpudisc /opt/gpudisc
# The cache is open to all, so that `docker run --user` works with any user.
RUN useradd --create-home --uid 1000 gpudisc && install -d -m 1777 /var/cache/gpudisc /data
ENV PATH=/opt/gpudisc/bin:$PATH \
    CUPY_CACHE_DIR=/var/cache/gpudisc \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
ENTRYPOINT ["gpudisc"]
CMD ["--help"]
