import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inline } from '../../scripts/inline.mjs';
import { unmarked } from '../../scripts/source-map.mjs';
import { scratchFolder } from '../import/support.js';

const library = `
  const log = [];
  function note(value) { log.push(value); return value; }
  export const notes = () => log.splice(0);
  export const seen = (value) => note(value);
  export const square = (value) => value * value;
  export const backwards = (first, second) => second - first;
  export const pair = (left, right) => ({ left, right });
  export const method = (object) => object.who;
  export const factorial = (n) => (n < 2 ? 1 : n * factorial(n - 1));
  /** @inline */
  export function indexOf(list, wanted) {
    for (let at = 0; at < list.length; at++) {
      const { value = 0 } = list[at];
      if (value === wanted) return at;
    }
    return -1;
  }
  /** @inline */
  export function has(list, wanted) { return indexOf(list, wanted) >= 0; }
  /** @inline */
  export function noteIfOdd(value) { if (value % 2 === 1) return note(square(value)); }
`;
const names = 'backwards, factorial, has, indexOf, method, noteIfOdd, notes, pair, seen, square';

function run(context, sources) {
  const folder = scratchFolder(context);
  for (const [path, code] of sources) writeFileSync(join(folder, path), code);
  return JSON.parse(execFileSync(process.execPath, [join(folder, 'main.mjs')], { encoding: 'utf8' }));
}

const sourcesWith = (body) =>
  new Map([
    ['library.mjs', library],
    [
      'main.mjs',
      `import { ${names} } from './library.mjs';\nfunction main() { ${body} }\nconsole.log(JSON.stringify(main()));`,
    ],
  ]);

test.for([
  ['an argument is evaluated once', 'return [square(seen(3)), notes()];', [9, [3]], 'square'],
  ['arguments are evaluated in order', 'return [backwards(seen(1), seen(5)), notes()];', [4, [1, 5]], 'backwards'],
  ['a variable is read before a later argument changes it', 'let n = 1; return backwards(n, ++n);', 1, 'backwards'],
  ['operators keep their precedence', 'return -backwards(1, 3) * square(1 + 1);', -8, 'backwards'],
  ['a shorthand keeps its key', 'const left = 1, right = 2; return pair(right, left);', { left: 2, right: 1 }, 'pair'],
  [
    'a call that is not reached is not made',
    'return [false && seen(1), true || has([{}], seen(2)), notes()];',
    [false, true, []],
    'seen',
  ],
  [
    'locals do not clash',
    'const at = [{}, { value: 7 }], value = 7; const list = indexOf(at, value); return list;',
    1,
    'indexOf',
  ],
  ['tagged functions nest', 'if (!has([{}], 1)) return has([{}], 0); else return 5;', true, 'has'],
  [
    'no result is left from the last turn',
    'const all = []; for (const n of [3, 4]) { const got = noteIfOdd(n); all.push(got); } return all;',
    [9, null],
    'noteIfOdd',
  ],
  ['an else stays with its if', 'if (seen(0)) noteIfOdd(1); else noteIfOdd(5); return notes();', [0, 25], 'noteIfOdd'],
  [
    'each activation has its own temporaries',
    'const down = (n) => n && backwards(n + 0, down(n - 1)); return down(4);',
    -10,
    'backwards',
  ],
  ['a closure in parentheses still works', 'return [1, 2].map((n) => ({ n: square(n + 1) }));', [{ n: 4 }, { n: 9 }]],
  [
    'a loop head, a default and a field still work',
    'class A { b = square(1 + 1); } const f = (c = square(2 + 1)) => c; for (let at = indexOf([{}], 0); ; ) return [at, new A().b, f()];',
    [0, 4, 9],
  ],
  ['recursion ends', 'return factorial(5);', 120],
  ['a result that is called gets no this', 'return method({ who() { return this === undefined; } })();', true],
  ['a local of the same name is not inlined', 'const square = (n) => n + 1; return square(5);', 6],
])('%s', ([, body, expected, gone], context) => {
  const sources = sourcesWith(body);
  const inlined = new Map([...inline(sources)].map(([path, text]) => [path, unmarked(text)]));
  if (gone) expect(inlined.get('main.mjs')).not.toMatch(new RegExp(`\\b${gone}\\(`));
  expect(run(context, sources)).toEqual(expected);
  expect(run(context, inlined)).toEqual(expected);
});

test.for([
  ['makes a closure', 'function f(a) { return () => a; }'],
  ['assigns a parameter', 'function f(a) { a++; return a; }'],
  ['has a default', 'function f(a = 1) { return a; }'],
  ['uses this', 'function f() { return this; }'],
  ['reads a variable that changes', 'function f() { return n; } let n = 0; n++;'],
])('a tagged function that %s stops the build', ([, code]) => {
  expect(() => inline(new Map([['a.js', `/** @inline */\n${code}`]]))).toThrow('a.js: f cannot be inlined');
});

test.for(['limit', 'Math'])('a caller that hides %s stops the build', (name) => {
  const code = `const limit = 1; const cut = (a) => Math.min(a, limit); function f(${name}) { return cut(5); }`;
  expect(() => inline(new Map([['a.js', code]]))).toThrow(`a variable hides ${name}`);
});
