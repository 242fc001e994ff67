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

export default defineConfig({
  plugins: [built],
  test: {
    include: ['test/**/*.test.{ts,js,mjs}'],
    // Node loads these by itself, untransformed.
    server: { deps: { external: [/\/dist\//] } },
    execArgv: ['--enable-source-maps'],
    maxWorkers: '100%',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    reporters: ['default', skipReporter],
  },
});
