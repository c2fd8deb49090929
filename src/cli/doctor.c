/* madang doctor: runs the checks, and prints what they found. */
#include "cli/doctor.h"

#include "os/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LINE_SIZE (PATH_MAX + 512)

static uint64_t wanted_size;

json_t *doctor_section(struct checkup *checkup, const char *heading, const char *key, json_t *value)
{
    if (!common.json)
        printf("%s%s\n", json_object_size(checkup->report) ? "\n" : "", heading);
    return json_object_set_new(checkup->report, key, value) == 0 ? value : NULL;
}

void doctor_say(const char *format, ...)
{
    char line[LINE_SIZE];
    char escaped[TEXT_ESCAPED_SIZE(LINE_SIZE)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (!common.json)
        printf("  %s\n", text_escape(escaped, sizeof escaped, line, strlen(line)));
}

void doctor_find(struct checkup *checkup, enum severity severity, const char *id,
                 const char *format, ...)
{
    char message[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    json_array_append_new(checkup->findings,
                          json_pack("{ss ss so ss}", "id", id, "severity",
                                    severity == SEVERITY_PROBLEM ? "problem" : "advice", "message",
                                    json_of_text(message), "remedy", ""));
}

void doctor_remedy(struct checkup *checkup, const char *format, ...)
{
    json_t *latest = json_array_get(checkup->findings, json_array_size(checkup->findings) - 1);
    va_list arguments;
    va_start(arguments, format);
    json_object_set_new(latest, "remedy", json_vsprintf(format, arguments));
    va_end(arguments);
}

struct shell_word shell_word_of(const char *text)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+:,@%";
    struct shell_word word;
    size_t length = strnlen(text, PATH_MAX);
    if (length > 0 && strspn(text, plain) >= length) {
        snprintf(word.text, sizeof word.text, "%.*s", (int)length, text);
        return word;
    }
    char *out = stpcpy(word.text, "$'");
    for (size_t i = 0; i < length; i++) {
        if (text[i] == ' ' || strchr(plain, text[i]))
            *out++ = text[i];
        else
            out += sprintf(out, "\\%03o", (unsigned char)text[i]);
    }
    stpcpy(out, "'");
    return word;
}

json_t *json_of_limit(uint64_t value)
{
    return value > INT64_MAX ? json_null() : json_integer((json_int_t)value);
}

static const char *field(const json_t *finding, const char *name)
{
    return json_string_value(json_object_get(finding, name));
}

static size_t count_problems(const json_t *findings)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(findings); i++)
        count += strcmp(field(json_array_get(findings, i), "severity"), "problem") == 0;
    return count;
}

static void print_findings(const json_t *findings, const char *severity)
{
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *finding = json_array_get(findings, i);
        if (strcmp(field(finding, "severity"), severity) == 0)
            printf("\n%s: %s\n  $ %s\n", severity, field(finding, "message"),
                   field(finding, "remedy"));
    }
}

static int run_doctor(char **operands)
{
    (void)operands;
    struct checkup checkup = {wanted_size, json_object(), json_array()};
    doctor_check_devices(&checkup);
    doctor_check_mounts(&checkup);
    doctor_check_huge_pages(&checkup);
    doctor_check_nodes(&checkup);
    doctor_check_shared_memory(&checkup);
    doctor_check_directory(&checkup);
    doctor_check_limits(&checkup);

    size_t problems = count_problems(checkup.findings);
    int verdict = problems ? EXIT_NO : EXIT_OK;
    if (common.json) {
        json_object_set_new(checkup.report, "findings", checkup.findings);
        json_object_set_new(checkup.report, "ok", json_boolean(problems == 0));
        int code = print_json(checkup.report);
        return code == EXIT_OK ? verdict : code;
    }
    print_findings(checkup.findings, "advice");
    print_findings(checkup.findings, "problem");
    if (problems)
        printf("\n%zu problem%s.\n", problems, problems == 1 ? "" : "s");
    else
        puts("\nNo problems.");
    json_decref(checkup.findings);
    json_decref(checkup.report);
    return verdict;
}

static const struct option options[] = {
    {"size", OPTION_SIZE, &wanted_size,
     "Check that there is room for a shared-memory pool this large.", .initial = "1G", .minimum = 1,
     .maximum = UINT64_C(1) << 56, .scope = SCOPE_SHARED},
    {0},
};

const struct command command_doctor = {
    .name = "doctor",
    .summary = "Check this machine's devices, memory, limits and permissions",
    .description = "Lists DAX devices and mounts, huge pages, NUMA nodes, /dev/shm, the store's "
                   "directory and this process's limits, and prints the command that mends each "
                   "fault. It changes nothing and needs no server. Run it as the user who will run "
                   "the store.\n"
                   "The exit status is 1 if there is a problem. Advice alone leaves it 0.",
    .examples = "madang doctor\nmadang doctor --size 64G --json",
    .options = {options, directory_options, json_options},
    .run = run_doctor,
};
