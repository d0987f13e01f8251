# From the repository's root: docker build -f deploy/Dockerfile -t clubchapo .
FROM python:3.11-slim AS base

# Compiled kernels are valid for one kind of processor, so the build and every run name the same one.
# `generic` runs anywhere. Where every host has AVX2, --build-arg CPU=x86-64-v3 lets kernels use it.
ARG CPU=generic
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" PATH=/opt/clubchapo/bin:$PATH PYTHONUNBUFFERED=1

FROM base AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY clubchapo clubchapo
COPY stream stream
RUN python -m venv /opt/clubchapo \
 && /opt/clubchapo/bin/pip install --no-cache-dir --constraint constraints.txt '.[avro,msk,parquet]' \
 && /opt/clubchapo/bin/python -I -c "import clubchapo as c; c.compile_kernels(); c.compile_kernels('paper')"

FROM base
RUN useradd --uid 10001 --home-dir /data --create-home clubchapo
COPY --from=build /opt/clubchapo /opt/clubchapo
USER 10001
WORKDIR /data
ENV CLUBCHAPO_LISTEN=0.0.0.0:9464
EXPOSE 9464
ENTRYPOINT ["clubchapo"]
CMD ["serve"]
