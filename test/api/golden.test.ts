import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openTrace, verifyTrace } from '../../replay/index.js';
import { eventFields } from '../../src/events/events.js';
import { policyVersion } from '../../src/policy/version.js';
import { root } from '../needs.js';

const golden = readdirSync(join(root, 'traces'))
  .filter((name) => /^v\d+$/.test(name))
  .flatMap((version) => {
    const pinned = JSON.parse(readFileSync(join(root, 'traces', version, 'pinned.json'), 'utf8'));
    return Object.entries(pinned).map(([name, facts]) => [`${version}/${name}`, facts]);
  });

const withSortedKeys = (_, value) =>
  value?.constructor === Object
    ? Object.fromEntries(Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)))
    : value;

function readWhole(name) {
  const bytes = readFileSync(join(root, 'traces', name));
  const trace = openTrace(bytes);
  const reader = trace.read();
  const digest = createHash('sha256');
  const types = [];
  for (let event = reader.next(); event; event = reader.next()) {
    reader.ledger.apply(event);
    digest.update(JSON.stringify([event, reader.time, reader.site], withSortedKeys));
    types.push(event.type);
  }
  const facts = {
    fileSha256: createHash('sha256').update(bytes).digest('hex'),
    events: types.length,
    eventsSha256: digest.digest('hex'),
    stateHash: reader.ledger.hash(),
    truncated: reader.ending.truncated,
    pendingDriverCall: reader.ending.pendingDriverCall,
  };
  return { trace, types, facts };
}

test.each(golden)('%s opens whole, to the pinned state', (name, pinned) => {
  expect(readWhole(name).facts).toEqual(pinned);
});

test.each(golden)('%s verifies, unless the policy has a new version', (name) => {
  const { trace } = readWhole(name);
  const ours = trace.header.policy === policyVersion ? ['verified'] : ['verified', 'other-policy'];
  expect(trace.header.setup.foreign ? ['foreign'] : ours).toContain(verifyTrace(trace).outcome);
});

test('the golden traces hold every kind of event', () => {
  const types = new Set(golden.flatMap(([name]) => readWhole(name).types));
  expect([...types].sort()).toEqual(Object.keys(eventFields).sort());
});

test('a trace from a newer version is refused by name', () => {
  const text = readFileSync(join(root, 'traces/v1/allocator.jsonl'), 'utf8').replace('"version":1', '"version":999');
  expect(() => openTrace(Buffer.from(text))).toThrow(/version 999/);
});
