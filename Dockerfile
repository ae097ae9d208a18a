# Any Debian image with Python 3.11 or newer, its headers and venv.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# Debian drops old package versions from its mirrors, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml CMakeLists.txt README.md ./
COPY cuda_kernels cuda_kernels
COPY native native
COPY gpudisc gpudisc
ARG VENV=/opt/gpudisc
# Dask is at the version that dask-cuda 26.10 demands, so that their workers can share a cluster.
# s3fs and gcsfs let fsspec reach S3 and Google Cloud Storage.
RUN python3 -m venv "$VENV" \
 && "$VENV/bin/python" -m pip install --no-cache-dir ".[cuda12,dask,cloud,parquet,excel,lp]" s3fs gcsfs \
    "cupy-cuda12x==14.2.0" "cuda-toolkit==12.9.*" "distributed==2026.7.1" \
 && "$VENV/bin/gpudisc" doctor --require native

FROM ${BASE}
COPY --from=build /opt/gpudisc /opt/gpudisc
# Any user may be given to `docker run --user`. CuPy lets only the writer read a cached kernel, so each
# gets a folder, which Python names as it starts, whatever the entry point.
RUN useradd --create-home --uid 1000 gpudisc \
 && install -d -m 1777 /var/cache/gpudisc /data \
 && echo 'import os; os.environ.setdefault("CUPY_CACHE_DIR", f"/var/cache/gpudisc/{os.getuid()}")' \
    > "$(/opt/gpudisc/bin/python -c 'import site; print(site.getsitepackages()[0])')/kernel_cache.pth"
# Google's Kubernetes Engine mounts the driver in /usr/local/nvidia, and does not tell the loader.
ENV PATH=/opt/gpudisc/bin:$PATH:/usr/local/nvidia/bin \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
ENTRYPOINT ["gpudisc"]
CMD ["--help"]
