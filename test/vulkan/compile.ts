import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { need, needProgram } from '../needs.js';

/** Compiles C against Vulkan's headers, and gives the path of the output, which lasts until the test ends. */
export function compileC(context, source, flags = []) {
  const compiler = needProgram(context, 'cc', 'gcc', 'clang');
  need(context, existsSync('/usr/include/vulkan/vulkan_core.h'), 'libvulkan-dev');
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-c-'));
  context.onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'main.c'), source);
  execFileSync(compiler, ['main.c', '-o', 'main', ...flags], { cwd: folder });
  return join(folder, 'main');
}
