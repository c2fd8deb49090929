/* A snapshot in Prometheus's text format, version 0.0.4. */
#ifndef MADANG_CLI_METRICS_EXPOSITION_H
#define MADANG_CLI_METRICS_EXPOSITION_H

#include "cli/snapshot.h"

#include <stdio.h>

#define EXPOSITION_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* Reorders the snapshot's clients. */
void exposition_write(FILE *out, struct snapshot *snapshot);

#endif
