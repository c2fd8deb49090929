/* Devices and mounts on an imaginary machine. The guest's doctor case sees real ones. */
#include "os/dax.h"

#include "support/system_root.h"

#include <errno.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define DEVICES "/sys/bus/dax/devices/"

static void add_device(const char *name, const char *size, const char *driver)
{
    char directory[64];
    char link[PATH_MAX];
    snprintf(directory, sizeof directory, DEVICES "%s", name);
    system_root_put(directory, "size", size);
    system_root_put("/dev", name, "");
    os_sysfs_path(link, "%s/driver", directory);
    if (driver)
        assert_int_equal(symlink(driver, link), 0);
}

struct found {
    struct dax_device device[8];
    struct dax_mount mount;
    size_t count;
};

static int note_device(const struct dax_device *device, void *context)
{
    struct found *found = context;
    found->device[found->count++] = *device;
    return 0;
}

static int note_mount(const struct dax_mount *mount, void *context)
{
    struct found *found = context;
    found->mount = *mount;
    found->count++;
    return 0;
}

static void a_machine_without_dax_has_nothing(void **state)
{
    (void)state;
    struct found found = {0};
    assert_int_equal(os_dax_list_devices(note_device, &found), 0);
    assert_int_equal(os_dax_list_mounts(note_mount, &found), 0);
    assert_int_equal(found.count, 0);
}

static void each_mode_is_told_apart(void **state)
{
    (void)state;
    add_device("dax10.0", "8192", NULL);
    add_device("dax2.1", "0", "../drivers/device_dax");
    add_device("dax2.0", "4294967296", "../drivers/device_dax");
    add_device("dax3.0", "4294967296", "../drivers/kmem");
    add_device("dax4.0", "nonsense", NULL);
    system_root_put(DEVICES "dax2.0", "align", "1073741824");
    system_root_put(DEVICES "dax2.0", "target_node", "-1");
    system_root_put(DEVICES "dax3.0", "target_node", "2");
    system_root_put(DEVICES "dax10.0", "align", "0");

    struct found found = {0};
    assert_int_equal(os_dax_list_devices(note_device, &found), 0);
    assert_int_equal(found.count, 4);
    const char *names[] = {"dax2.0", "dax2.1", "dax3.0", "dax10.0"};
    const char *modes[] = {"devdax", "seed", "system-ram", "disabled"};
    const char *reasons[] = {"", "seed device", "NUMA node 2", "not bound"};
    for (size_t i = 0; i < 4; i++) {
        struct error error = {""};
        assert_string_equal(found.device[i].name, names[i]);
        assert_string_equal(os_dax_mode_name(found.device[i].mode), modes[i]);
        assert_int_equal(os_dax_check_device(&found.device[i], &error), i ? -ENXIO : 0);
        assert_non_null(strstr(error.text, reasons[i]));
    }
    assert_int_equal(found.device[0].size, 4 * GIB);
    assert_int_equal(found.device[0].alignment, GIB);
    assert_int_equal(found.device[0].target_node, -1);
    assert_int_equal(found.device[3].alignment, 2 * MIB);
}

static void a_device_is_found_under_any_name(void **state)
{
    (void)state;
    char path[PATH_MAX];
    char alias[PATH_MAX];
    struct dax_device device;
    add_device("dax0.0", "2097152", "device_dax");
    add_device("dax1.0", "2097152", "device_dax");
    system_root_put(DEVICES "dax0.0", "dev", "1:5"); /* as /dev/zero */
    os_sysfs_path(path, "/dev/dax1.0");
    os_sysfs_path(alias, "/dev/alias");
    assert_int_equal(symlink(path, alias), 0);

    assert_int_equal(os_dax_find_device(alias, &device), 0);
    assert_string_equal(device.name, "dax1.0");
    assert_int_equal(os_dax_find_device("/dev/zero", &device), 0);
    assert_string_equal(device.name, "dax0.0");
    assert_int_equal(os_dax_find_device("/dev/null", &device), -ENODEV);
    assert_int_equal(unlink(path), 0);
    assert_int_equal(os_dax_find_device(path, &device), 0);
}

static void the_start_is_copied_through_a_mapping(void **state)
{
    (void)state;
    char path[PATH_MAX];
    char text[8];
    os_sysfs_path(path, "/device");
    int file = os_open(AT_FDCWD, path, O_RDWR | O_CREAT, 0600);
    assert_int_equal(os_dax_read_start(file, 2 * MIB, text, sizeof text), -ENODATA);
    assert_int_equal(os_truncate(file, 100), 0);
    assert_int_equal(os_dax_write_start(file, 2 * MIB, "a start", sizeof text), 0);
    assert_int_equal(os_dax_read_start(file, 2 * MIB, text, sizeof text), 0);
    assert_string_equal(text, "a start");
    os_close(file);
}

static void a_mount_option_proves_nothing(void **state)
{
    (void)state;
    char path[PATH_MAX];
    char queue[64];
    struct stat about;
    system_root_put("/mnt/with space", "file", "");
    os_sysfs_path(path, "/mnt/with space");
    assert_int_equal(stat(path, &about), 0);
    snprintf(queue, sizeof queue, "/sys/dev/block/%u:%u/queue", major(about.st_dev),
             minor(about.st_dev));
    system_root_put(queue, "dax", "1");
    system_root_put(queue, "logical_block_size", "4096");
    system_root_put("/proc/self", "mounts",
                    "server:/ /mnt nfs rw 0 0\n"
                    "/dev/pmem0 /mnt/with\\040space/file ext4 rw 0 0\n"
                    "/dev/pmem0 /mnt/with\\040space ext4 rw,dax=always 0 0\n"
                    "/dev/pmem0 /mnt ext4 rw,dax=always 0 0");

    struct found found = {0};
    assert_int_equal(os_dax_list_mounts(note_mount, &found), 0);
    assert_int_equal(found.count, 1);
    assert_string_equal(found.mount.path, path);
    assert_true(found.mount.capable);
    assert_false(found.mount.direct);
    assert_int_equal(found.mount.block_size, 4096);
    assert_int_equal(found.mount.alignment, 2 * MIB);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, system_root_create, system_root_remove)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_machine_without_dax_has_nothing), TEST(each_mode_is_told_apart),
        TEST(a_device_is_found_under_any_name),  TEST(the_start_is_copied_through_a_mapping),
        TEST(a_mount_option_proves_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
