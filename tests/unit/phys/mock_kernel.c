#include "mock_kernel.h"

#include "os/huge_pool.h"
#include "os/physical.h"
#include "support/system_root.h"

#include <errno.h>

ssize_t __wrap_os_read_at(int file, void *data, size_t size, uint64_t offset);
int __wrap_os_pages_map_huge(size_t size, size_t page_size, int node, void **address);
int __wrap_os_pages_move(void *from, void *to, size_t size);
int __real_os_pages_move(void *from, void *to, size_t size);
void __wrap_os_pages_release(void *address, size_t size);
void __real_os_pages_release(void *address, size_t size);
int __wrap_os_pin(void *address, size_t size, size_t page_size, struct os_pin *pin);
void __wrap_os_unpin(const struct os_pin *pin);

struct mock_kernel mock;

void mock_add_pool(size_t size, const unsigned *frames, size_t count)
{
    char directory[64];
    char number[24];
    snprintf(directory, sizeof directory, "/sys/kernel/mm/hugepages/hugepages-%zukB", size >> 10);
    snprintf(number, sizeof number, "%zu", count);
    system_root_put(directory, "nr_hugepages", number);
    system_root_put(directory, "free_hugepages", number);
    system_root_put(directory, "surplus_hugepages", "0");
    for (size_t i = 0; i < count; i++)
        mock.page[mock.page_count++] = (struct mock_page){size, frames[i] * (uint64_t)size};
}

static struct mock_page *page_at(uintptr_t address)
{
    for (struct mock_page *page = mock.page; page < mock.page + mock.page_count; page++)
        if (page->mapped && address - (uintptr_t)page->mapped < page->size)
            return page;
    return NULL;
}

uint64_t mock_physical(const void *pointer)
{
    uintptr_t address = (uintptr_t)pointer;
    const struct mock_page *page = page_at(address);
    if (page)
        return page->physical + (address - (uintptr_t)page->mapped);
    return align_down(address, os_pages_size()) + address + mock.normal_shift;
}

size_t mock_pages_in_use(void)
{
    size_t count = 0;
    for (size_t i = 0; i < mock.page_count; i++)
        count += mock.page[i].mapped != NULL;
    return count;
}

ssize_t __wrap_os_read_at(int file, void *data, size_t size, uint64_t offset)
{
    (void)file;
    uint64_t *entries = data;
    size_t page = os_pages_size();
    for (size_t i = 0; i < size / 8; i++) {
        uint64_t frame = mock_physical((void *)((offset / 8 + i) * page)) / page;
        entries[i] = UINT64_C(1) << 63 | (mock.hide_frames ? 0 : frame);
    }
    return (ssize_t)size;
}

int __wrap_os_pages_map_huge(size_t size, size_t page_size, int node, void **address)
{
    assert_int_equal(size, page_size);
    struct huge_pool pool = {0};
    os_huge_pool_read(page_size, node, &pool);
    for (struct mock_page *page = mock.page; page < mock.page + mock.page_count; page++) {
        if (page->size != page_size)
            continue;
        if (pool.total-- == 0)
            break;
        if (page->mapped)
            continue;
        assert_int_equal(os_pages_reserve(size, size, node, address), 0);
        assert_int_equal(os_pages_commit(*address, size), 0);
        page->mapped = *address;
        return 0;
    }
    return -ENOMEM;
}

int __wrap_os_pages_move(void *from, void *to, size_t size)
{
    if (mock.refuse_moves)
        return -EINVAL;
    page_at((uintptr_t)from)->mapped = to;
    return __real_os_pages_move(from, to, size);
}

void __wrap_os_pages_release(void *address, size_t size)
{
    for (size_t i = 0; i < mock.page_count; i++)
        if ((uintptr_t)mock.page[i].mapped - (uintptr_t)address < size)
            mock.page[i].mapped = NULL;
    __real_os_pages_release(address, size);
}

int __wrap_os_pin(void *address, size_t size, size_t page_size, struct os_pin *pin)
{
    (void)address;
    (void)size;
    (void)page_size;
    (void)pin;
    if (mock.refuse_pins)
        return -EPERM;
    if (mock.pin_migrates) {
        uint64_t first = mock.page[0].physical;
        mock.page[0].physical = mock.page[1].physical;
        mock.page[1].physical = first;
    }
    mock.pins++;
    return 0;
}

void __wrap_os_unpin(const struct os_pin *pin)
{
    (void)pin;
    mock.pins--;
}
