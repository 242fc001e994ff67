import { defineConfig } from 'vitest/config';
import { skipReporter } from './test/skip-reporter.js';

export default defineConfig({
  test: {
    include: ['test/**/*.test.{ts,js,mjs}'],
    maxWorkers: '100%',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    reporters: ['default', skipReporter],
  },
});
