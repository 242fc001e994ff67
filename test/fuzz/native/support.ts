import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { givenTerminal, jsonOf } from '../../cli/run.js';
import { need, needProgram, root } from '../../needs.js';
import { driverEnvironment } from '../../vulkan/drivers.js';

const source = join(root, 'test/fuzz/native/game.c');

/** The line of game.c that ends in this comment. */
export const lineOf = (comment) =>
  readFileSync(source, 'utf8')
    .split('\n')
    .findIndex((line) => line.endsWith(`// ${comment}`)) + 1;

export const functionsOf = (stack) => stack.map((frame) => frame.function);

/** A terminal in whose folder `./game` is built. */
export function givenGame(context, ...more) {
  need(context, existsSync('/usr/include/vulkan/vulkan.h'), "Vulkan's headers");
  needProgram(context, 'llvm-symbolizer', 'addr2line');
  const environment = driverEnvironment(context);
  const terminal = givenTerminal(environment);
  const flags = ['-O2', '-g', '-Wall', '-Werror', '-fno-optimize-sibling-calls', '-fno-ipa-cp', ...more];
  execFileSync(needProgram(context, 'gcc'), [...flags, source, '-o', terminal.path('game'), '-lvulkan']);
  const sweep = (status, flags, ...args) =>
    jsonOf(terminal.run('sweep', '--json', ...flags, '--', './game', ...args), status);
  return { ...terminal, environment, sweep };
}
