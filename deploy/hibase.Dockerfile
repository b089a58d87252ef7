# hibase-server and hibase-cli.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/ ./cmd/...

FROM alpine:3
RUN adduser -D hibase
COPY --from=build /out/ /usr/local/bin/
USER hibase
WORKDIR /home/hibase
