// The other tests run the source. Users run what the build makes of it.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { generate } from '../../replay/fuzz/generate.js';
import { emptyReach } from '../../replay/fuzz/reach.js';
import { EventDispatcher } from '../../src/allocator/event-dispatcher.js';
import { root } from '../needs.js';

/** Runs in another process too, so it uses nothing from outside itself. */
function digestsOfRuns(parts) {
  const { prototype } = parts.EventDispatcher;
  const { emit } = prototype;
  const digests = [];
  for (let run = 0; run < 60; run++) {
    const digest = parts.createHash('sha256');
    prototype.emit = function (event) {
      digest.update(JSON.stringify(event));
      emit.call(this, event);
    };
    const { calls, violation } = parts.generate(8, run, parts.emptyReach(), { maxSteps: 600 }).outcome;
    digests.push([calls, violation?.message ?? 'sound', digest.digest('hex')]);
  }
  prototype.emit = emit;
  return digests;
}

test('the built package gives the events that the source gives, on fuzzed calls', () => {
  const program = `
    import { createHash } from 'node:crypto';
    import { generate } from './dist/replay/fuzz/generate.js';
    import { emptyReach } from './dist/replay/fuzz/reach.js';
    import { EventDispatcher } from './dist/src/allocator/event-dispatcher.js';
    console.log(JSON.stringify((${digestsOfRuns})({ EventDispatcher, createHash, emptyReach, generate })));`;
  const built = execFileSync(process.execPath, ['--input-type=module', '--eval', program], { cwd: root });
  const source = digestsOfRuns({ EventDispatcher, createHash, emptyReach, generate });
  expect(JSON.parse(built)).toEqual(source);
  expect(new Set(source.map(([, , digest]) => digest)).size).toBe(60);
});
