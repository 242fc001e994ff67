import { describe } from 'vitest';
import { failureCases } from './failure-cases.js';
import { onDawn } from './harness/index.js';
import { trackerCases } from './tracker-cases.js';

describe('the tracker on Dawn', () => {
  trackerCases(onDawn);
  failureCases(onDawn);
});
