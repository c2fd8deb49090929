# shellcheck shell=bash
# Arenas and replicas put their pages on the right one of two NUMA nodes.

# Only node 1 has reserved huge pages, so an arena on node 0 has to fall back.
echo 4 >/sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages

for program in arena_placement_release_on_release arena_placement_debug_on_debug pages_map; do
    output=$("$program" 2>&1) || fail "$output"
    [[ $output != *SKIPPED* ]] || fail "$output"
done

output=$("$MADANG_BUILD/examples/example_replicated_table")
expect_text "$output" 'replica 0 on node 0'
expect_text "$output" 'replica 1 on node 1'
