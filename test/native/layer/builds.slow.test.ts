// The layer's tests, on builds that can show more than the usual one.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect } from 'vitest';
import { compileLayer } from '../../../replay/record/native/compile.js';
import { deviceProfiles } from '../../../src/index.js';
import { needProgram } from '../../needs.js';
import { testPretending } from './pretending-cases.js';
import { testRecording, testRoughPrograms } from './recording-cases.js';
import { buildScenes, strictWarnings } from './support.js';

/** Builds the layer and the scenes with these flags, when the first test asks. */
function buildWith(compiler, flags, env = {}) {
  let layer = '';
  afterAll(() => layer && rmSync(layer, { recursive: true }));
  return (context) => {
    needProgram(context, compiler);
    const scenes = buildScenes(context, flags, compiler);
    if (!layer) {
      layer = mkdtempSync(join(tmpdir(), 'vkledger-layer-'));
      expect(compileLayer('linux', layer, { compiler, flags: ['-g', ...strictWarnings, ...flags] })).toBeUndefined();
    }
    return { layer, scenes, env };
  };
}

describe('under ASan and UBSan', () => {
  // The scenes leak on purpose, and one of them needs the crash for itself.
  const env = { ASAN_OPTIONS: 'detect_leaks=0:handle_segv=0' };
  const build = buildWith('gcc', ['-fsanitize=address,undefined', '-fno-sanitize=null'], env);
  testRecording(build);
  testPretending(build, Object.keys(deviceProfiles));
});

describe('under TSan', () => {
  // The drivers are not built for it.
  const env = { TSAN_OPTIONS: 'ignore_noninstrumented_modules=1:handle_segv=0:die_after_fork=0:report_thread_leaks=0' };
  const build = buildWith('gcc', ['-fsanitize=thread'], env);
  testRecording(build);
  testPretending(build, ['nvidia-930mx']);
});

describe('by clang, with frame pointers', () => {
  const build = buildWith('clang', ['-fno-omit-frame-pointer']);
  testRecording(build);
  testRoughPrograms(build);
});

describe('with the plain unwinder of other processors', () => {
  const build = buildWith('gcc', ['-DVKLEDGER_PLAIN_UNWINDER']);
  testRecording(build);
  testRoughPrograms(build);
});
