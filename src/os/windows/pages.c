/* os/pages.h on Windows. A node is a preference here, not a binding: when it has no memory left,
 * Windows takes another's. There are no transparent huge pages. */
#include "os/pages.h"

#include <errno.h>

#include <windows.h>

#include <psapi.h>

static int last_error(void)
{
    switch (GetLastError()) {
    case ERROR_ACCESS_DENIED:
    case ERROR_PRIVILEGE_NOT_HELD:
    case ERROR_NOT_ALL_ASSIGNED:
        return -EPERM;
    case ERROR_INVALID_ADDRESS:
    case ERROR_INVALID_PARAMETER:
        return -EINVAL;
    case ERROR_CALL_NOT_IMPLEMENTED:
    case ERROR_NOT_SUPPORTED:
        return -ENOSYS;
    default:
        return -ENOMEM;
    }
}

static int result(bool succeeded)
{
    return succeeded ? 0 : last_error();
}

static SYSTEM_INFO system_info(void)
{
    SYSTEM_INFO info;
    GetSystemInfo(&info);
    return info;
}

static bool node_exists(int node)
{
    return node >= 0 && node < os_node_count();
}

static void *allocate(void *address, size_t size, DWORD type, int node)
{
    DWORD protection = type & MEM_COMMIT ? PAGE_READWRITE : PAGE_NOACCESS;
    if (!node_exists(node))
        return VirtualAlloc(address, size, type, protection);
    return VirtualAllocExNuma(GetCurrentProcess(), address, size, type, protection, (DWORD)node);
}

size_t os_pages_size(void)
{
    return system_info().dwPageSize;
}

int os_pages_reserve(size_t size, size_t alignment, int node, void **address)
{
    /* A reservation cannot be trimmed, so the slack stays in it. */
    size_t slack = alignment > system_info().dwAllocationGranularity ? alignment : 0;
    if (size > SIZE_MAX - slack)
        return -ENOMEM;
    void *start = allocate(NULL, size + slack, MEM_RESERVE, node);
    if (!start)
        return -ENOMEM;
    *address = (void *)align_up((uintptr_t)start, alignment);
    return 0;
}

void os_pages_release(void *address, size_t size)
{
    (void)size;
    MEMORY_BASIC_INFORMATION region;
    if (address && VirtualQuery(address, &region, sizeof region))
        VirtualFree(region.AllocationBase, 0, MEM_RELEASE);
}

int os_pages_commit(void *address, size_t size)
{
    return result(allocate(address, size, MEM_COMMIT, OS_NO_NODE));
}

int os_pages_decommit(void *address, size_t size)
{
    return result(VirtualFree(address, size, MEM_DECOMMIT));
}

int os_pages_discard(void *address, size_t size)
{
    /* MEM_RESET would not promise zeros. */
    int status = os_pages_decommit(address, size);
    return status < 0 ? status : os_pages_commit(address, size);
}

int os_pages_guard(void *address, size_t size, bool guarded)
{
    DWORD before;
    return result(VirtualProtect(address, size, guarded ? PAGE_NOACCESS : PAGE_READWRITE, &before));
}

/* An account that has the privilege still starts with it turned off. */
static int enable_large_pages(void)
{
    HANDLE token;
    if (!OpenProcessToken(GetCurrentProcess(), TOKEN_ADJUST_PRIVILEGES, &token))
        return last_error();
    TOKEN_PRIVILEGES wanted = {1, {{.Attributes = SE_PRIVILEGE_ENABLED}}};
    /* Adjusting "succeeds" for an account without it, and tells only through the last error. */
    int status =
        result(LookupPrivilegeValueA(NULL, "SeLockMemoryPrivilege", &wanted.Privileges[0].Luid) &&
               AdjustTokenPrivileges(token, FALSE, &wanted, 0, NULL, NULL) &&
               GetLastError() != ERROR_NOT_ALL_ASSIGNED);
    CloseHandle(token);
    return status;
}

int os_pages_map_huge(size_t size, size_t page_size, int node, void **address)
{
    if (*address || page_size != GetLargePageMinimum())
        return -ENOTSUP;
    if (node != OS_NO_NODE && !node_exists(node))
        return -EINVAL;
    int status = enable_large_pages();
    if (status < 0)
        return status;
    *address = allocate(NULL, size, MEM_RESERVE | MEM_COMMIT | MEM_LARGE_PAGES, node);
    return result(*address);
}

int os_pages_advise_huge(void *address, size_t size)
{
    (void)address, (void)size;
    return -ENOTSUP;
}

int os_pages_bind(void *address, size_t size, int node)
{
    /* The reservation has the node already; it is ignored at any later time. */
    (void)address, (void)size;
    return node_exists(node) ? 0 : -EINVAL;
}

int os_pages_lock(void *address, size_t size)
{
    if (VirtualLock(address, size))
        return 0;
    /* A process can lock only as much as its minimum working set, which starts small. */
    HANDLE process = GetCurrentProcess();
    SIZE_T least;
    SIZE_T most;
    return result(GetLastError() == ERROR_WORKING_SET_QUOTA &&
                  GetProcessWorkingSetSize(process, &least, &most) &&
                  SetProcessWorkingSetSize(process, least + size, most + size) &&
                  VirtualLock(address, size));
}

int os_pages_touch(void *address, size_t size)
{
    for (size_t at = 0, step = os_pages_size(); at < size; at += step)
        InterlockedExchangeAdd((LONG *)((char *)address + at), 0);
    return 0;
}

int os_pages_touch_from_node(void *address, size_t size, int node)
{
    GROUP_AFFINITY wanted = {0};
    GROUP_AFFINITY before;
    if (!node_exists(node))
        return -EINVAL;
    if (!GetNumaNodeProcessorMaskEx((USHORT)node, &wanted) ||
        !SetThreadGroupAffinity(GetCurrentThread(), &wanted, &before))
        return last_error();
    int status = os_pages_touch(address, size);
    SetThreadGroupAffinity(GetCurrentThread(), &before, NULL);
    return status;
}

static int node_of_page(const PSAPI_WORKING_SET_EX_INFORMATION *page)
{
    if (page->VirtualAttributes.Valid)
        return (int)page->VirtualAttributes.Node;
    MEMORY_BASIC_INFORMATION region;
    bool is_mapped =
        VirtualQuery(page->VirtualAddress, &region, sizeof region) && region.State != MEM_FREE;
    return is_mapped ? -ENOENT : -EFAULT;
}

int os_pages_locate(const void *address, size_t count, int nodes[])
{
    PSAPI_WORKING_SET_EX_INFORMATION pages[OS_LOCATE_BATCH] = {0};
    size_t step = os_pages_size();
    for (size_t i = 0; i < count; i++)
        pages[i].VirtualAddress = (char *)address + i * step;
    if (!QueryWorkingSetEx(GetCurrentProcess(), pages, (DWORD)(count * sizeof *pages)))
        return last_error();
    for (size_t i = 0; i < count; i++)
        nodes[i] = node_of_page(&pages[i]);
    return 0;
}

int os_node_count(void)
{
    ULONG highest;
    return GetNumaHighestNodeNumber(&highest) ? (int)highest + 1 : 1;
}

int os_current_node(void)
{
    PROCESSOR_NUMBER core;
    USHORT node;
    GetCurrentProcessorNumberEx(&core);
    return GetNumaProcessorNodeEx(&core, &node) ? node : 0;
}

uintptr_t os_thread_token(void)
{
    return GetCurrentThreadId();
}

struct pinned_call {
    GROUP_AFFINITY core;
    void (*function)(void *argument);
    void *argument;
    int status;
};

static DWORD WINAPI run_pinned(void *argument)
{
    struct pinned_call *call = argument;
    call->status = SetThreadGroupAffinity(GetCurrentThread(), &call->core, NULL) ? 0 : -EINVAL;
    if (call->status == 0)
        call->function(call->argument);
    return 0;
}

/* Cores are numbered through the processor groups in order, and a group need not be full. */
static bool find_core(unsigned core, GROUP_AFFINITY *affinity)
{
    for (WORD group = 0; group < GetActiveProcessorGroupCount(); group++) {
        DWORD count = GetActiveProcessorCount(group);
        if (core < count) {
            *affinity = (GROUP_AFFINITY){.Mask = (KAFFINITY)1 << core, .Group = group};
            return true;
        }
        core -= count;
    }
    return false;
}

int os_run_on_core(unsigned core, void (*function)(void *argument), void *argument)
{
    struct pinned_call call = {.function = function, .argument = argument};
    if (!find_core(core, &call.core))
        return -EINVAL;
    HANDLE thread = CreateThread(NULL, 0, run_pinned, &call, 0, NULL);
    if (!thread)
        return last_error();
    WaitForSingleObject(thread, INFINITE);
    CloseHandle(thread);
    return call.status;
}
