/* A user-space driver for QEMU's "edu" device (-device edu,dma_mask=0xffffffffffffffff). It has the
 * device read from one buffer and write to another, knowing only their physical addresses.
 *
 *   phys_edu_dma /sys/bus/pci/devices/ADDRESS SIZE */
#include <madang/phys.h>

#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Indices of the 64-bit DMA registers. */
enum { SOURCE = 0x80 / 8, DESTINATION, COUNT, COMMAND };
enum { RUNNING = 1, TO_MEMORY = 2 };

#define DEVICE_BUFFER 0x40000
#define TRANSFER_SIZE 2048

#define PCI_COMMAND           4
#define PCI_MEMORY_AND_MASTER 6

static void print_event(void *context, madang_mem_level level, const char *message)
{
    (void)level;
    fprintf(context, "%s\n", message);
}

/* Lets the device reach memory, and maps its registers. */
static volatile uint64_t *open_device(const char *directory)
{
    int device = open(directory, O_RDONLY | O_DIRECTORY);
    int config = openat(device, "config", O_WRONLY);
    int window = openat(device, "resource0", O_RDWR);
    void *registers = MAP_FAILED;
    if (pwrite(config, &(uint8_t){PCI_MEMORY_AND_MASTER}, 1, PCI_COMMAND) == 1)
        registers = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, window, 0);
    close(window);
    close(config);
    close(device);
    return registers == MAP_FAILED ? NULL : registers;
}

static void transfer(volatile uint64_t *registers, uint64_t from, uint64_t to, uint64_t direction)
{
    atomic_thread_fence(memory_order_seq_cst); /* The device must see what we wrote, */
    registers[SOURCE] = from;
    registers[DESTINATION] = to;
    registers[COUNT] = TRANSFER_SIZE;
    registers[COMMAND] = RUNNING | direction;
    while (registers[COMMAND] & RUNNING)
        usleep(1000);
    atomic_thread_fence(memory_order_seq_cst); /* and we what it wrote. */
}

static bool copy_through_device(madang_phys *phys, volatile uint64_t *registers, size_t size)
{
    madang_phys_buffer out;
    madang_phys_buffer in;
    if (madang_phys_allocate(phys, size, 0, &out) < 0 ||
        madang_phys_allocate(phys, size, 0, &in) < 0)
        return false;

    size_t middle = (size - TRANSFER_SIZE) / 2;
    unsigned char *sent = (unsigned char *)out.data + middle;
    unsigned char *received = (unsigned char *)in.data + middle;
    for (size_t i = 0; i < TRANSFER_SIZE; i++)
        sent[i] = (unsigned char)(1 + (i + out.address / 4096) % 251);

    /* A buffer is contiguous, so an offset can be added; or ask about any pointer into it. */
    uint64_t destination;
    if (madang_phys_address(phys, received, &destination) < 0)
        return false;
    transfer(registers, out.address + middle, DEVICE_BUFFER, 0);
    transfer(registers, DEVICE_BUFFER, destination, TO_MEMORY);
    if (memcmp(sent, received, TRANSFER_SIZE) != 0) {
        fputs("the device did not copy the data. Is it behind an IOMMU?\n", stderr);
        return false;
    }
    static const char *const kinds[] = {"normal", "transparent huge", "reserved huge"};
    printf("copied from %#" PRIx64 " to %#" PRIx64 ", in buffers of %zu bytes on %s pages\n",
           out.address + middle, destination, size, kinds[out.kind]);
    return true;
}

int main(int count, char **arguments)
{
    size_t size = count == 3 ? strtoull(arguments[2], NULL, 0) : 0;
    if (size < TRANSFER_SIZE) {
        fputs("usage: phys_edu_dma /sys/bus/pci/devices/ADDRESS SIZE (2048 or more)\n", stderr);
        return 2;
    }
    madang_mem_set_log(print_event, stderr);
    madang_phys *phys;
    if (madang_phys_create(&(madang_phys_options){.flags = MADANG_PHYS_REQUIRE_PIN}, &phys) < 0)
        return 1;
    volatile uint64_t *registers = open_device(arguments[1]);
    if (!registers)
        fprintf(stderr, "cannot open %s as a PCI device\n", arguments[1]);
    bool copied = registers && copy_through_device(phys, registers, size);
    madang_phys_destroy(phys);
    return !copied;
}
