# The image for `snugfit serve`, `gatekeeper` and `release`. It has only the pinned libraries that
# those need, so it cannot simulate. From the top of the checkout:
#   docker build --file deploy/Dockerfile --tag snugfit:0.3.0 .

# Any image will do whose `python` is 3.11 or later, with venv and pip 22.3 or later. Choose it
# with --build-arg BASE=IMAGE.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY deploy/requirements.txt ./
RUN python -m venv --without-pip /opt/snugfit \
 && python -m pip --python /opt/snugfit install --no-cache-dir --requirement requirements.txt
COPY . ./
RUN python -m pip --python /opt/snugfit install --no-cache-dir --no-deps .

FROM ${BASE}
COPY --from=build /opt/snugfit /opt/snugfit
ENV PATH=/opt/snugfit/bin:$PATH PYTHONUNBUFFERED=1
USER 65532:65532
ENTRYPOINT ["snugfit"]
CMD ["--help"]
