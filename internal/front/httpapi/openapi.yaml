openapi: 3.1.0
info:
  title: HiBase
  version: "1"
  description: SQL, status and metrics of one hibase-server. The token is needed only if the server has one.
security:
  - token: []
  - {}
paths:
  /v1/sql:
    post:
      operationId: runStatement
      summary: Run one statement
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Statement" }
            example: { sql: "SELECT id FROM people WHERE age = ?", params: [30] }
      responses:
        "200":
          description: The result. If the statement fails after 64 KiB of rows were sent, "error" takes the place of "stats".
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Rows"
                  - $ref: "#/components/schemas/Affected"
        "400": { $ref: "#/components/responses/Error", description: "The request, the statement or its data is at fault" }
        "401": { $ref: "#/components/responses/Error", description: The token is missing or wrong }
        "403": { $ref: "#/components/responses/Error", description: The Host or Origin is not the server's }
        "408": { $ref: "#/components/responses/Error", description: The request took over 30 s to arrive }
        "413": { $ref: "#/components/responses/Error", description: The body is over 4 MiB }
        "424": { $ref: "#/components/responses/Error", description: "The write may or may not have happened; read the rows before repeating it" }
        "503": { $ref: "#/components/responses/Error", description: "A service behind the server failed, or the statement waited for memory in vain" }
        "504": { $ref: "#/components/responses/Error", description: The statement ran past --statement-timeout or timeout_ms }
  /v1/status:
    get:
      operationId: getStatus
      summary: Nodes, indexes, builds, hit ratio, hottest sets and feed lag
      responses:
        "200":
          description: The status of the whole database
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Status" }
        default: { $ref: "#/components/responses/Error" }
  /healthz:
    get:
      operationId: getHealth
      summary: Readiness
      security: []
      responses:
        "200": { description: The server is ready }
        "503": { $ref: "#/components/responses/Error", description: "The store is unreachable, full or failed, or the node is not ready" }
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      responses:
        "200":
          description: The text exposition format
          content:
            text/plain:
              schema: { type: string }
        default: { $ref: "#/components/responses/Error" }
  /openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This document
      security: []
      responses:
        "200": { description: OpenAPI 3.1 }
  /:
    get:
      operationId: getConsole
      summary: The console
      security: []
      responses:
        "200": { description: An HTML page }
components:
  securitySchemes:
    token: { type: http, scheme: bearer }
  responses:
    Error:
      description: What went wrong
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error: { type: string }
              code: { $ref: "#/components/schemas/Code" }
  schemas:
    Code:
      type: string
      description: The error's SQLSTATE. 40003 is a write that may have happened, 53200 no memory, and 57014 a timeout.
    Strings:
      type: [array, "null"]
      items: { type: string }
    Ratio: { type: number, minimum: 0, maximum: 1 }
    Statement:
      type: object
      required: [sql]
      additionalProperties: false
      properties:
        sql: { type: string, description: "One statement, with ? for each parameter" }
        params:
          type: array
          items:
            oneOf:
              - type: ["null", boolean, number, string]
                description: A number without a point or an exponent is an exact 64-bit INTEGER. A TIMESTAMP is a string.
              - type: object
                description: A BLOB
                required: [hex]
                additionalProperties: false
                properties:
                  hex: { type: string, pattern: "^([0-9a-fA-F]{2})*$" }
        fresh: { type: boolean, description: First wait for outside writers' edits up to now }
        max_rows: { type: integer, minimum: 0, description: "Cut the result after so many rows; 0 is no limit" }
        timeout_ms: { type: integer, minimum: 0, description: "A deadline, if sooner than the server's; 0 is the server's" }
    Rows:
      type: object
      required: [columns, rows]
      properties:
        columns: { $ref: "#/components/schemas/Strings" }
        rows:
          type: array
          items:
            type: array
            items:
              type: ["null", boolean, number, string]
              description: A TIMESTAMP is RFC 3339 in UTC, a BLOB is lower-case hex, and infinity is 1e999.
        truncated: { type: boolean, description: Present when max_rows cut the result }
        stats: { $ref: "#/components/schemas/Stats" }
        notices: { $ref: "#/components/schemas/Strings" }
        error: { type: string }
        code: { $ref: "#/components/schemas/Code" }
    Affected:
      type: object
      required: [affected]
      properties:
        affected: { type: integer }
        notices: { $ref: "#/components/schemas/Strings" }
    Stats:
      type: object
      properties:
        index: { type: [string, "null"], description: Null for a scan or a read by row key }
        sets: { type: integer }
        cache_hits: { type: integer, description: Sets found at any level }
        local_hits: { type: integer, description: Those of them found in the server's own memory }
        store_rows_read: { type: integer }
        elapsed_us: { type: integer }
    Status:
      type: object
      properties:
        store: { enum: [embedded, hbase] }
        location: { type: string }
        format: { type: integer, description: The version of what is stored. }
        hit_ratio: { $ref: "#/components/schemas/Ratio" }
        levels:
          type: object
          properties:
            local: { $ref: "#/components/schemas/Ratio" }
            redis: { $ref: "#/components/schemas/Ratio" }
            disk: { $ref: "#/components/schemas/Ratio" }
        nodes:
          type: [array, "null"]
          items: { $ref: "#/components/schemas/Node" }
        indexes:
          type: [array, "null"]
          items: { $ref: "#/components/schemas/Index" }
        hottest:
          type: [array, "null"]
          items:
            type: object
            properties:
              index: { type: string }
              range: { type: string }
              node: { type: string }
              bytes: { type: integer }
              heat: { type: number }
        feed:
          type: [object, "null"]
          properties:
            tables: { $ref: "#/components/schemas/Strings" }
            lag_seconds: { type: number }
            queued_logs: { type: integer }
        warnings: { $ref: "#/components/schemas/Strings" }
    Node:
      type: object
      properties:
        name: { type: string }
        redis: { type: string }
        state: { enum: [serving, joining, unreachable] }
        share: { $ref: "#/components/schemas/Ratio" }
        capacity: { type: integer }
        bytes: { type: integer }
        sets: { type: integer }
        local_hits: { type: integer }
        hits: { type: integer }
        disk_hits: { type: integer }
        misses: { type: integer }
        fills: { type: integer }
        invalidations: { type: integer }
        patches: { type: integer }
        rows: { type: integer, description: The sets that are rows. }
        row_hits: { type: integer }
        row_misses: { type: integer }
        evictions: { type: integer }
        hit_ratio: { $ref: "#/components/schemas/Ratio" }
        sizing:
          type: object
          description: The estimated hit ratio with other amounts of memory
          properties:
            half: { $ref: "#/components/schemas/Ratio" }
            twice: { $ref: "#/components/schemas/Ratio" }
            four_times: { $ref: "#/components/schemas/Ratio" }
    Index:
      type: object
      properties:
        name: { type: string }
        table: { type: string }
        state: { type: string }
        columns: { $ref: "#/components/schemas/Strings" }
        include: { $ref: "#/components/schemas/Strings" }
        granularity: { type: string }
        cache: { type: string }
        build:
          type: [object, "null"]
          properties:
            index: { type: string }
            splits: { type: integer }
            splits_done: { type: integer }
            rows: { type: integer }
            fraction: { $ref: "#/components/schemas/Ratio" }
            unreadable: { type: integer }
            unreadable_keys: { $ref: "#/components/schemas/Strings" }
            ready: { type: boolean }
            waiting: { type: string, description: "What holds the build up, if anything does." }
