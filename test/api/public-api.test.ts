import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { eventFields } from '../../src/events/events.js';
import * as flags from '../../src/events/flags.js';
import { setupFields } from '../../src/events/setup.js';
import { cli, root } from '../needs.js';

const { exports: entries } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const read = (file) => readFileSync(file, 'utf8').replace(/^ *\/\*\*.*?\*\/\n/gms, '');
const declarationsBeside = (file, specifier) => join(dirname(file), specifier.replace(/\.js$/, '.d.ts'));

/** Each name that a declaration file exports, with its declaration. */
function exportsOf(file) {
  const text = read(file);
  const found = new Map();
  const own =
    /^export (?:declare )?(?:abstract )?(?:class|interface|type|function|const) (\w+).*(?:\n(?!export|import|declare|type|interface).*)*/gm;
  for (const [declaration, name] of text.matchAll(own))
    found.set(name, (found.get(name) ?? '') + declaration.trimEnd());
  for (const [, names, specifier] of text.matchAll(/^export (?:type )?(\*|\{[^}]*\}) from '(.*)';/gm)) {
    const theirs = exportsOf(declarationsBeside(file, specifier));
    const listed = names === '*' ? theirs.keys() : names.replaceAll(/\btype /g, '').match(/\w+/g);
    for (const name of listed) found.set(name, theirs.get(name) ?? expect.unreachable(`${name} in ${specifier}`));
  }
  return found;
}

function fieldLines(path, { kind, optional, choices, item, fields }) {
  const line = `${path}${optional ? '?' : ''}: ${kind}`;
  if (fields) return [line, ...Object.entries(fields).flatMap(([name, field]) => fieldLines(`${path}.${name}`, field))];
  return item ? [line, ...fieldLines(`${path}[]`, item)] : [choices ? `${line} of ${choices.join(' ')}` : line];
}

function commandLines() {
  const help = (...args) => execFileSync(process.execPath, [cli, ...args, '--help'], { encoding: 'utf8' });
  const commands = /^Commands:\n((?: .*\n)+)/m.exec(help())[1].match(/(?<=^ {2})[a-z]+/gm);
  return commands
    .filter((command) => command !== 'help')
    .flatMap((command) => {
      const text = help(command);
      expect(text, `${command} --help`).toMatch(new RegExp(`Examples?:[^]*vkledger ${command}`));
      return text.match(/(?<=^ {2})-\S+(?: \S+)*/gm).map((flag) => `vkledger ${command} ${flag}`);
    });
}

test('the public API is as it was released', async () => {
  const declarations = Object.entries(entries).flatMap(([entry, { types }]) => {
    const sorted = types
      ? [...exportsOf(join(root, types))].sort(([first], [second]) => (first < second ? -1 : 1))
      : [];
    const lines = sorted.filter(([name]) => !(name in flags)).flatMap(([, declaration]) => declaration.split('\n'));
    return types
      ? [`// vkledger${entry.slice(1)}`, ...lines.filter((line) => !/^\s*(#?private\b|protected\b|$)/.test(line))]
      : [];
  });
  const lines = [
    ...declarations,
    '// constants',
    ...[...exportsOf(join(root, 'dist/src/events/flags.d.ts')).keys()].flatMap((group) =>
      Object.entries(Reflect.get(flags, group)).map(([name, value]) => `${group}.${name} = ${value}`),
    ),
    '// setup and events',
    ...Object.entries({ setup: setupFields, ...eventFields }).flatMap(([name, fields]) =>
      fieldLines(name, { kind: 'record', fields }),
    ),
    '// command line',
    ...commandLines(),
  ];
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('public-api.txt');
});
