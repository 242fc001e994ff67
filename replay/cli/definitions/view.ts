import { type Command, Option } from 'commander';
import { define, help, lazily } from '../define.js';
import { parseWhole } from '../parse.js';

export function defineView(program: Command): void {
  const examples = [
    'vkledger view game.vkl',
    'vkledger view before.vkl after.vkl',
    'vkledger view --follow game.vkl',
    'vkledger view game.vkl -o report.html',
  ];
  const page = new Option('-o, --output <page>', 'write one HTML page that needs nothing else');
  define(program, 'view', 'show a trace in the browser, or two, or one that is being written', examples)
    .argument('[file]', `${help.file}; without one, drop a file on the page`)
    .argument('[second]', 'another file, to open on what grew from the first to it')
    .option('--follow', 'keep up with a program that is still writing the file')
    .addOption(page.conflicts(['port', 'follow']))
    .option('--strip', 'with -o: leave out names, marks, messages and call sites')
    .option('--port <port>', 'listen on this port of 127.0.0.1 (default: any free one)', parseWhole)
    .option('--no-open', 'print the address, and start no browser')
    .action(lazily(async () => (await import('../commands/view.js')).runView));
}
