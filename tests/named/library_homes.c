/*
 * Opens each home that it is given, and prints a line. After a line of input it writes to each and
 * closes it, and prints another. It ends with its input.
 */
#include <stdio.h>

#include <krac.h>

#define HOMES_MAX 4

static int pause_after(const char *step)
{
    char line[8];
    return puts(step) >= 0 && fflush(stdout) == 0 && fgets(line, sizeof(line), stdin);
}

static int complain(void)
{
    puts(krac_message());
    return 1;
}

int main(int argc, char **argv)
{
    krac *handles[HOMES_MAX];
    int count = argc - 1;
    for (int i = 0; i < count; i++)
        if (i == HOMES_MAX || krac_open(&handles[i], argv[i + 1]) != KRAC_OK)
            return complain();
    (void)pause_after("open");
    for (int i = 0; i < count; i++) {
        if (krac_put(handles[i], "entry", "value", 5, 0) != KRAC_OK)
            return complain();
        krac_close(handles[i]);
    }
    (void)pause_after("closed");
    return 0;
}
