import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bytesOf, MiB, times } from '../analysis/troubles.js';
import { givenTerminal } from './run.js';

const whole = () =>
  bytesOf(({ allocator, take }) => {
    times(1000, (index) => allocator.freeMemory(take(1 + index * 997)));
    times(40, () => take(MiB, { name: 'leaked' }));
    allocator.tryAllocateMemory({ size: 50 * MiB, alignment: 1, memoryTypeBits: 1 });
    allocator.destroy();
  });
const checks = [
  ['leaks'],
  ['compare', '--device', 'recorded'],
  ['replay', '--verify'],
  ['diff', '--from', 'start', '--threshold', '1M'],
];

test('a file with one bit flipped passes no check, and every report begins by saying so', () => {
  const { path, run } = givenTerminal();
  const bytes = whole();
  bytes[Math.floor(bytes.length * 0.7)] ^= 1;
  writeFileSync(path('game.vkl'), bytes);
  for (const check of checks) {
    const { status, stdout } = run(...check, 'game.vkl', '--json');
    expect([status, JSON.parse(stdout)], check[0]).toMatchObject([
      2,
      { truncated: true, damaged: true, damage: expect.any(String) },
    ]);
  }
  for (const command of ['leaks', 'explain']) {
    const { stdout } = run(command, 'game.vkl');
    expect(stdout).toMatch(/^The file is damaged/);
    expect(stdout).not.toMatch(/No leak|Nothing failed/);
  }
}, 60_000);

test('nor does one that is cut before its first event, which is not damaged', () => {
  const { path, run } = givenTerminal();
  const bytes = whole();
  writeFileSync(path('game.vkl'), bytes.subarray(0, Math.floor(bytes.length * 0.7)));
  for (const check of checks) {
    const { status, stdout } = run(...check, 'game.vkl', '--json');
    expect([status, JSON.parse(stdout)], check[0]).toMatchObject([2, { truncated: true, damaged: false }]);
  }
}, 60_000);
