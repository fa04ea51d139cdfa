/* Keeps a static binary under 2 MiB. A panic aborts, so nothing unwinds and the tables for that can go. The C
   runtime's and the unwinder's own stay: they are read at start-up, and when a backtrace is asked for. */
SECTIONS {
    /DISCARD/ : { EXCLUDE_FILE(*crt*.o *libgcc_eh.a:*) *(.eh_frame .gcc_except_table .gcc_except_table.*) }
} INSERT AFTER .text;
