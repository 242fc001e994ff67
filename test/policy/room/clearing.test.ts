import { expect, test } from 'vitest';
import { eventPort } from '../../../src/allocator/event-sink.js';
import { Need } from '../../../src/policy/fit.js';
import { Clearing } from '../../../src/policy/room/clearing.js';
import { isReserved, Sketch } from '../../../src/policy/room/sketch.js';
import { findCloseFit } from '../../../src/policy/search.js';
import { defaultPool } from '../../../src/reducers/model/layout.js';
import { findBlock, findRange } from '../../../src/reducers/model/lookup.js';
import { givenBlock } from '../../given.js';

test('a whole block that could not be cleared gives out its holes again', () => {
  const { block } = givenBlock(100);
  const [first, tenant] = [30, 30].map((size) => block.allocate({ size }));
  block.free(first);
  const sketch = new Sketch(block[eventPort].metadata);
  const { metadata } = sketch;
  const [whole, range] = [findBlock(metadata, 1), findRange(metadata, tenant)];
  const clearing = new Clearing(sketch, defaultPool(0), {}, { bytes: 0, blocks: 0 }, 100);
  clearing.beginAttempt(Number.POSITIVE_INFINITY);
  expect(clearing.clearWindow({ lower: whole, upper: whole, cost: 30 })).toBe(false);
  expect([isReserved(metadata, whole), isReserved(metadata, range)]).toEqual([false, false]);
  const holeFor = (size) => findCloseFit(metadata, defaultPool(0), Object.assign(new Need(), { size }));
  expect([holeFor(30), holeFor(40)]).toEqual([whole, range]);
});
