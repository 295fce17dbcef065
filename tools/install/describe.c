/* Runs during the build, and prints the table of commands as JSON for the manual and completion. */
#include <stdio.h>
#include <stdlib.h>

#include "tools/commands/commands.h"
#include "tools/output.h"

static json_t *describe_options(const struct command *command)
{
    json_t *options = json_array();
    for (size_t i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].key; i++) {
        const struct command_option *option = &command->options[i];
        char letter[] = {(char)option->key, '\0'};
        if (json_array_append_new(options, json_pack("{s:s?, s:s, s:s?, s:s}", "letter",
                                                     option->key < OPTION_JSON ? letter : NULL,
                                                     "name", option->name, "value", option->value,
                                                     "help", option->help)) != 0) {
            json_decref(options);
            return NULL;
        }
    }
    return options;
}

static json_t *describe_commands(void)
{
    json_t *commands = json_array();
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)); i++) {
        if (command->summary &&
            json_array_append_new(commands, json_pack("{s:s, s:s?, s:s, s:s?, s:s, s:o}", "name",
                                                      command->name, "operands", command->operands,
                                                      "summary", command->summary, "details",
                                                      command->details, "example", command->example,
                                                      "options", describe_options(command))) != 0) {
            json_decref(commands);
            return NULL;
        }
    }
    return commands;
}

int main(void)
{
    struct error error;
    if (output_json(describe_commands(), &error) == STATUS_OK && fflush(stdout) == 0 &&
        !ferror(stdout))
        return EXIT_SUCCESS;
    output_note("cannot describe the commands; each needs an example, and help for each option");
    return EXIT_FAILURE;
}
