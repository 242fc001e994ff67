import {
  AllocatorError,
  type AllocatorEvent,
  createAllocator,
  createVirtualBlock,
  type Setup,
  simulatedDevice,
} from '../../../src/index.js';
import { callOf, invoke, orRefusal, refusedCall } from '../../player/calls.js';
import type { Trace } from '../../trace/trace.js';
import { encodeTrace } from '../../trace/write.js';
import { isFailure } from '../failure.js';
import { printable } from '../printable.js';
import type { Run } from './script.js';

/** Writes vitest files. A user's text only ever enters one through `literal`. */

/** A method of the allocator or virtual block, or else of the device, and its arguments. */
type Statement = readonly [target: 'subject' | 'device', method: string, ...parameters: unknown[]];

/** Nobody reads a longer test, and a test runner is slow to compile it. */
const mostLines = 5000;

/** How every generated test begins. */
export const testHeading = '// Written by `vkledger shrink`. The test passes for as long as the trouble is reproduced.';

/** Plain data as source code. Test runners look for pragmas even inside strings, so those are broken up. */
export function literal(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(literal).join(', ')}]`;
  if (typeof value === 'object' && value !== null) {
    const fields = Object.entries(value).filter(([, field]) => field !== undefined);
    return fields.length === 0 ? '{}' : `{ ${fields.map(([key, field]) => `${key}: ${literal(field)}`).join(', ')} }`;
  }
  return printable(JSON.stringify(value) ?? 'undefined').replace(/@|(?<=[/*])#|(?<=import|process)\./g, (character) => {
    return `\\u00${character.charCodeAt(0).toString(16)}`;
  });
}

/** A whole test file. */
export function testFile(imports: readonly string[], title: string, body: readonly string[]): string {
  const head = [testHeading, "import { expect, test } from 'vitest';", ...imports, ''];
  return [...head, `test(${literal(title)}, () => {`, ...body.map((line) => `  ${line}`), '}, 120_000);', ''].join(
    '\n',
  );
}

/** Undefined for a call that its event cannot spell out. The end of a pass needs its moves, which no line here holds. */
function statementsOf(event: AllocatorEvent, { virtual }: Setup): Statement[] | undefined {
  if (event.type === 'budget-read') {
    return event.heaps.map(({ budget, usage }, heap) => ['device', 'setBudget', heap, budget, usage]);
  }
  const call = event.type === 'call-failed' ? refusedCall(event) : callOf(event, virtual !== undefined);
  if (!call || event.type === 'pass-ended') return undefined;
  const statement: Statement = ['subject', call.method, ...Object.values(call.arguments)];
  return call.needs ? [['device', 'overrideRequirements', call.needs], statement] : [statement];
}

/** The simulated GPU is stricter than a replay, so the statements are run before they are handed over. */
function failsAtTheEnd(setup: Setup, statements: readonly Statement[], code: string): boolean {
  const fails = orRefusal(() => {
    const device = simulatedDevice(setup.device);
    const subject = setup.virtual
      ? createVirtualBlock(setup.virtual)
      : createAllocator({ device, ...setup.settings, onLeaks() {} });
    return statements.every(([target, method, ...parameters], index) => {
      const result = invoke({ subject, device }[target], method, parameters);
      return (result instanceof AllocatorError && result.code) === (index === statements.length - 1 && code);
    });
  });
  return fails === true;
}

/** A requirement that is already in force is not set again, and a run of equal lines becomes a loop. */
function condensed(lines: readonly string[]): string[] {
  const runs: { line: string; count: number }[] = [];
  let override: string | undefined;
  for (const line of lines) {
    if (line === override) continue;
    if (line.startsWith('device.overrideRequirements')) override = line;
    if (runs.at(-1)?.line === line) runs[runs.length - 1].count++;
    else runs.push({ line, count: 1 });
  }
  return runs.map(({ line, count }) => `${count > 1 ? `for (let count = 0; count < ${count}; count++) ` : ''}${line};`);
}

/** A test that makes a run's calls through the public API, or undefined if that cannot give its failure. */
export function callsTest({ ledger: { setup }, calls, fault }: Run, title: string): string | undefined {
  const failure = calls[calls.length - 1];
  const perCall = calls.map((call) => statementsOf(call, setup));
  if (!isFailure(failure) || perCall.includes(undefined)) return undefined;
  const statements = (perCall as Statement[][]).flat();
  if (fault) statements.splice(-1, 0, ['device', 'failCalls', { ...fault, persistent: true }]);
  const subject = setup.virtual ? 'block' : 'allocator';
  const lines = statements.map(([target, method, ...parameters]) => {
    return `${target === 'device' ? target : subject}.${method}(${parameters.map(literal).join(', ')})`;
  });
  const opening = condensed(lines.slice(0, -1));
  if (opening.length > mostLines || !failsAtTheEnd(setup, statements, failure.code)) return undefined;
  const start = setup.virtual
    ? [`const block = createVirtualBlock(${literal(setup.virtual)});`]
    : [
        `const device = simulatedDevice(${literal(setup.device)});`,
        `const allocator = createAllocator(${literal({ device: 0, ...setup.settings }).replace('device: 0', 'device')});`,
      ];
  return testFile(
    [`import { ${setup.virtual ? 'createVirtualBlock' : 'createAllocator, simulatedDevice'} } from 'vkledger';`],
    title,
    [
      ...start,
      '// Allocations and pools are numbered from 1, in the order that they are made.',
      ...opening,
      `const failingCall = () => ${lines.at(-1)};`,
      `expect(failingCall).toThrow(expect.objectContaining(${literal({ code: failure.code })}));`,
    ],
  );
}

/** The source of an expression that gives a trace's bytes: as text that can be read, unless that is very long. */
function embedded(trace: Trace): string[] {
  const text = new TextDecoder().decode(encodeTrace(trace, { format: 'text' }));
  const lines = text.trimEnd().split('\n');
  if (lines.length <= mostLines) {
    return [
      'const lines = [',
      ...lines.map((line) => `  ${literal(line)},`),
      '];',
      "const bytes = Buffer.from(lines.join('\\n'));",
    ];
  }
  const base64 = btoa(Array.from(encodeTrace(trace), (byte) => String.fromCharCode(byte)).join(''));
  return [`const bytes = Buffer.from('${base64}', 'base64');`];
}

/** A test that holds a trace, and checks what some functions of `vkledger/replay` say of it. */
export function traceTest(
  trace: Trace,
  title: string,
  checks: { explainTrace?: object; verifyTrace?: object },
): string {
  const imports = [...Object.keys(checks), 'openBytes'].sort().join(', ');
  return testFile([`import { ${imports} } from 'vkledger/replay';`], title, [
    ...embedded(trace),
    ...Object.entries(checks).map(([check, expected]) => {
      return `expect(${check}(openBytes(bytes))).toMatchObject(${literal(expected)});`;
    }),
  ]);
}
