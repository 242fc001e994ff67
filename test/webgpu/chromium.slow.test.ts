import { describe } from 'vitest';
import { assertionCases } from './assertion-cases.js';
import { failureCases } from './failure-cases.js';
import { inChromium } from './harness/index.js';
import { poolCases } from './pool-cases.js';
import { trackerCases } from './tracker-cases.js';

describe('the tracker in Chromium', () => {
  trackerCases(inChromium);
  failureCases(inChromium);
  assertionCases(inChromium);
});

describe('the buffer pool in Chromium', () => poolCases(inChromium, 20));
