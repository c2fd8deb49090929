/* "Did you mean ...?" */
#ifndef MADANG_CLI_SUGGEST_H
#define MADANG_CLI_SUGGEST_H

struct suggestion {
    const char *typed;
    const char *best; /* NULL while nothing has come close */
    unsigned distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *candidate);

#endif
