# docker build --build-arg VERSION=v1.2.0 -t rbacctl:v1.2.0 .
# docs/deploying.md describes the image. It has no shell, unless BASE names one that has, such as alpine.
ARG BASE=scratch

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
ARG VERSION=devel
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -buildvcs=false \
    -ldflags="-s -w -X github.com/umaauthz/rbac/internal/cli.release=$VERSION" -o out/rbacctl ./cmd/rbacctl \
    && mkdir out/empty

FROM $BASE
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /src/out/rbacctl /usr/local/bin/rbacctl
COPY --from=build --chown=65532:65532 /src/out/empty /var/lib/rbac
# The root of a mounted volume may be writable by others, so rbacctl makes its own folder inside.
ENV RBAC_STATE_DIR=/var/lib/rbac/state TMPDIR=/var/lib/rbac
# Kubernetes can enforce runAsNonRoot only for a user that is a number.
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/rbacctl"]
