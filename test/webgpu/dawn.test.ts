import { describe } from 'vitest';
import { assertionCases } from './assertion-cases.js';
import { failureCases } from './failure-cases.js';
import { onDawn } from './harness/index.js';
import { poolCases } from './pool-cases.js';
import { trackerCases } from './tracker-cases.js';

describe('the tracker on Dawn', () => {
  trackerCases(onDawn);
  failureCases(onDawn);
  assertionCases(onDawn);
});

describe('the buffer pool on Dawn', () => poolCases(onDawn, 3));
