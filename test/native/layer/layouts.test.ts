// The drivers here have one memory type each, so the choice among several is tested on layouts alone.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { layerEnvironment } from '../../../replay/record/native/environment.js';
import { deviceProfiles, MemoryProperty } from '../../../src/index.js';
import { root } from '../../needs.js';
import { buildProgram } from './support.js';

const layoutOf = (device) => layerEnvironment('', { output: '', device }, {}).VKLEDGER_DEVICE_LAYOUT;
const mappable = MemoryProperty.HostVisible | MemoryProperty.HostCoherent;
/** Protected, device-coherent, uncached and RDMA memory. */
const special = 0x1e0;

test('on any GPU, each shown type stands on one that keeps its promises, and no limit is weaker', (context) => {
  const program = buildProgram(context, 'layouts.c', ['-D_GNU_SOURCE', '-I', join(root, 'include')]);
  for (const [realName, real] of Object.entries(deviceProfiles)) {
    for (const [name, shown] of Object.entries(deviceProfiles)) {
      const env = { REAL_LAYOUT: layoutOf(real), VKLEDGER_DEVICE_LAYOUT: layoutOf(shown) };
      const [first, second, ...notes] = execFileSync(program, { env, encoding: 'utf8' }).split('\n');
      const [behind, [granularity, atomSize, bits]] = [first, second].map((line) => line.trim().split(' ').map(Number));
      const pair = `${name} on ${realName}`;
      for (const [type, { propertyFlags: flags }] of shown.types.entries()) {
        const has = real.types[behind[type]]?.propertyFlags;
        if (has === undefined) expect(flags & special, pair).not.toBe(0);
        else expect([flags & mappable & ~has, has & special], pair).toEqual([0, flags & special]);
      }
      const larger = (limit) => Math.max(real.limits[limit], shown.limits[limit]);
      expect([granularity, atomSize], pair).toEqual(['bufferImageGranularity', 'nonCoherentAtomSize'].map(larger));
      expect(bits, pair).toBe(behind.reduce((sum, type, index) => sum + (type === 0 ? 2 ** index : 0), 0));
      const said = (words) => notes.some((note) => note.includes(words));
      expect([said('No resource may use'), said('none of the memory')], pair).toEqual([
        behind.includes(-1),
        bits === 0,
      ]);
      if (name === realName)
        expect(
          notes.filter((note) => /limit|max|heap/.test(note)),
          pair,
        ).toEqual([]);
    }
  }
});
