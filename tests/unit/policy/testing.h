/* cmocka, with what it needs included first. */
#ifndef MADANG_TESTS_POLICY_TESTING_H
#define MADANG_TESTS_POLICY_TESTING_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "server/policy/policy.h"
#include "trace.h"

static inline struct policy *make_policy(enum policy_kind kind, uint32_t id_limit)
{
    struct policy *policy = NULL;
    assert_int_equal(policy_create(kind, id_limit, &policy), 0);
    return policy;
}

#endif
