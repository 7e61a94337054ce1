# From the repository's root:
#   docker build -f deploy/Dockerfile -t volstream:0.2.0 .
#   docker build -f deploy/Dockerfile -t volstream-trainer:0.2.0 --build-arg EXTRAS=train .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY constraints.txt ./
RUN pip install --no-cache-dir --constraint constraints.txt uv
COPY pyproject.toml README.md LICENSE ./
COPY models models
COPY streams streams
ARG EXTRAS=""
RUN uv venv /opt/volstream \
    && uv pip install --python /opt/volstream --no-cache --compile-bytecode --torch-backend cpu \
        --constraint constraints.txt --build-constraints constraints.txt \
        ".[avro,protobuf${EXTRAS:+,$EXTRAS}]"

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home volstream
COPY --from=build /opt/volstream /opt/volstream
# A worker uses one core: start more workers to use more.
ENV PATH=/opt/volstream/bin:$PATH \
    NUMBA_CACHE_DIR=/home/volstream/numba \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/volstream
# Tests the install, and compiles the models, so that a container on a similar CPU starts fast.
RUN volstream demo --once
EXPOSE 6066
ENTRYPOINT ["volstream"]
CMD ["worker", "--host", "0.0.0.0"]
