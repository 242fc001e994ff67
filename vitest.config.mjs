import { dirname, join, relative, resolve } from 'node:path';
import { defineConfig } from 'vitest/config';
import { skipReporter } from './test/skip-reporter.js';

const root = import.meta.dirname;

/** Tests name source files, and get what the build made of them, which is what users run. */
const built = {
  name: 'built',
  enforce: 'pre',
  resolveId(specifier, importer) {
    if (!importer || !specifier.startsWith('.') || !relative(root, importer).startsWith('test')) return undefined;
    const path = relative(root, resolve(dirname(importer), specifier));
    return /^(src|replay)[\\/].*\.js$/.test(path) ? join(root, 'dist', path) : undefined;
  },
};

/** These leave nothing behind in a process, so they share one and load the library once. */
const together = 'test/{allocator,analysis,api,events,import,player,policy,reducers,trace}/**/*.test.ts';
const slow = 'test/**/*.slow.test.ts';

export default defineConfig({
  plugins: [built],
  test: {
    projects: [
      { extends: true, test: { name: 'together', include: [together], exclude: [slow], isolate: false } },
      { extends: true, test: { name: 'apart', include: ['test/**/*.test.{ts,js,mjs}'], exclude: [together, slow] } },
      { extends: true, test: { name: 'slow', include: [slow] } },
    ],
    // Node loads these by itself, untransformed.
    server: { deps: { external: [/\/dist\//] } },
    execArgv: ['--enable-source-maps'],
    maxWorkers: '100%',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    reporters: ['default', skipReporter],
  },
});
