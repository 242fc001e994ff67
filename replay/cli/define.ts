// What the definitions of all commands share.
import type { Command } from 'commander';

export const help = {
  file: 'any file that `vkledger --help` lists',
  json: 'print one JSON document',
  device: 'a name from `vkledger devices`, a device report, or vulkan',
  validation: 'with --device vulkan: run under the validation layer, and exit 1 if it says anything',
  moments: `A moment is an event number, start, end, peak, failure (the first), last-failure,
fatal-failure (the one that the program did not get past), frame:N, mark:LABEL,
call:N (a capture's call index) or line:N.`,
};

/** Commander passes the arguments, the options and then the command, which `run` does not need. */
type Run = (...parameters: never[]) => Promise<number>;

export function define(
  program: Command,
  usage: string,
  description: string,
  examples: string[],
  remark?: string,
): Command {
  const after = [
    remark,
    `Example${examples.length > 1 ? 's' : ''}:\n${examples.map((line) => `  ${line}`).join('\n')}`,
  ];
  return program
    .command(usage)
    .description(description)
    .addHelpText('after', `\n${after.filter(Boolean).join('\n\n')}`);
}

/** An action that loads a command and makes what it gives the exit status. */
export function lazily(load: () => Promise<Run>): (...parameters: unknown[]) => Promise<void> {
  return async (...parameters) => {
    process.exitCode = await (await load())(...(parameters.slice(0, -1) as never[]));
  };
}
