import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as flags from '../../src/events/flags.js';
import { deviceSignatures, instanceSignatures } from '../../src/vulkan/ffi/commands.js';
import { failureOfResult, resultCodes } from '../../src/vulkan/ffi/results.js';
import * as vk from '../../src/vulkan/ffi/structs.js';
import { need } from '../needs.js';
import { compileC } from './compile.js';

const preamble = `#include <stdio.h>
#include <stddef.h>
#define VK_ENABLE_BETA_EXTENSIONS
#include <vulkan/vulkan_core.h>
#include <vulkan/vulkan_beta.h>
typedef void *HINSTANCE, *HWND, *HANDLE, *HMONITOR, *LPCWSTR, *SECURITY_ATTRIBUTES; typedef unsigned DWORD;
#include <vulkan/vulkan_win32.h>
`;

const shout = (name) =>
  name
    .replace(/([a-z])([A-Z0-9])/g, '$1_$2')
    .replace(/([0-9])([A-Z])/g, '$1_$2')
    .toUpperCase();

const spell = (name) =>
  shout(name)
    .replace('WIN_32', 'WIN32')
    .replace('16_BIT', '16BIT')
    .replace(/VULKAN_1(\d)/, 'VULKAN_1_$1');

/** Has the C compiler evaluate each `[expression, ours, guard]`, leaving out those whose guard macro is undefined. */
function expectCToAgree(context, facts) {
  const lines = facts.map(([expression, , guard = 'VK_VERSION_1_0'], index) => {
    return `#ifdef ${guard}\nprintf("${index} %lld\\n", (long long)(${expression}));\n#endif`;
  });
  const program = compileC(context, `${preamble}int main(void) {\n${lines.join('\n')}\n}`);
  const answers = execFileSync(program, { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map((line) => line.split(' '));
  const theirs = answers.map(([index, value]) => `${facts[index][0]} = ${value}`);
  expect(answers.map(([index]) => `${facts[index][0]} = ${BigInt.asIntN(64, BigInt(facts[index][1]))}`)).toEqual(
    theirs,
  );
  expect(answers.length).toBeGreaterThanOrEqual(facts.filter(([, , guard]) => !guard).length);
}

test('every struct has the size, offsets, widths and sType of the C headers', (context) => {
  const arrays = /Name$|Info$|^memory(Types|Heaps)$|^heap(Budget|Usage)$/;
  const { VK: _, ...layouts } = vk;
  const facts = Object.entries(layouts).flatMap(([name, { sType, size, at, widths }]) => {
    const guard = /Maintenance5|UsageFlags2/.test(name)
      ? 'VK_KHR_maintenance5'
      : /Vulkan14/.test(name)
        ? 'VK_VERSION_1_4'
        : undefined;
    const rows = [[`sizeof(${name})`, size]];
    if (sType !== undefined) rows.push([`VK_STRUCTURE_TYPE_${spell(name.slice(2))}`, sType]);
    for (const member in at) {
      rows.push([`offsetof(${name}, ${member})`, at[member]]);
      if (/^p+[A-Z]/.test(member) || !arrays.test(member))
        rows.push([`sizeof(((${name} *)0)->${member})`, widths[member]]);
    }
    return rows.map((row) => [...row, guard]);
  });
  expectCToAgree(context, facts);
});

test('every constant has the value of the C headers', (context) => {
  const bit = (prefix) => (name) => `VK_${prefix}_${shout(name)}_BIT`.replace(/_(AMD|NV)_BIT$/, '_BIT_$1');
  const value = (prefix) => (name) => `VK_${prefix}_${shout(name)}`;
  const spellings = {
    MemoryProperty: bit('MEMORY_PROPERTY'),
    MemoryHeapFlag: bit('MEMORY_HEAP'),
    DeviceType: value('PHYSICAL_DEVICE_TYPE'),
    BufferUsage: (name) => bit('BUFFER_USAGE')(name) + (/^(ShaderBinding|Acceleration)/.test(name) ? '_KHR' : ''),
    BufferCreate: bit('BUFFER_CREATE'),
    ImageUsage: bit('IMAGE_USAGE'),
    ImageCreate: (name) => bit('IMAGE_CREATE')(name).replace('ARRAY_2D', '2D_ARRAY'),
    ImageType: value('IMAGE'),
    ImageTiling: (name) => value('IMAGE_TILING')(name).replace('MODIFIER', 'MODIFIER_EXT'),
    ImageLayout: value('IMAGE_LAYOUT'),
    ImageAspect: bit('IMAGE_ASPECT'),
    SharingMode: value('SHARING_MODE'),
    ExternalMemoryHandleType: (name) =>
      bit('EXTERNAL_MEMORY_HANDLE_TYPE')(name).replace('WIN_32', 'WIN32').replace('D3D_', 'D3D') +
      (/^(Opaque|D3d)/.test(name) ? '' : '_EXT'),
    SampleCount: bit('SAMPLE'),
    ShaderStage: bit('SHADER_STAGE'),
    PipelineBindPoint: value('PIPELINE_BIND_POINT'),
    PipelineStage: bit('PIPELINE_STAGE'),
    Access: bit('ACCESS'),
    StructureType: (name) => `VK_STRUCTURE_TYPE_${spell(name)}`,
  };
  const suffixed = { VALIDATION_FAILED: '_EXT', COMPRESSION_EXHAUSTED: '_EXT' };
  expectCToAgree(context, [
    ...Object.entries(flags).flatMap(([group, members]) =>
      Object.entries(members).map(([name, ours]) => [
        spellings[group](name),
        ours,
        name.includes('UsageFlags2') ? 'VK_VERSION_1_4' : undefined,
      ]),
    ),
    ...Object.entries(vk.VK).map(([name, ours]) => [`VK_${name}`, ours]),
    ...Object.entries(resultCodes).map(([name, ours]) => [`VK_ERROR_${name}${suffixed[name] ?? ''}`, ours]),
  ]);
});

test('every command has the parameters of the C headers', (context) => {
  const paths = ['core', 'win32'].map((part) => `/usr/include/vulkan/vulkan_${part}.h`);
  need(context, paths.every(existsSync), 'libvulkan-dev');
  const header = paths.map((path) => readFileSync(path, 'utf8')).join();
  const handles = new Set([...header.matchAll(/_HANDLE\((Vk\w+)\)/g)].map((match) => match[1]));
  const typeOf = (parameter) => {
    const [type] = parameter.split(' ');
    return parameter.includes('*') || handles.has(type)
      ? 'void *'
      : /VkDeviceSize|uint64_t/.test(type)
        ? 'uint64_t'
        : 'uint32_t';
  };
  for (const [name, signature] of Object.entries({ ...instanceSignatures, ...deviceSignatures })) {
    const [, result, parameters] = header.match(new RegExp(`typedef (\\w+) \\(VKAPI_PTR \\*PFN_${name}\\)\\((.*)\\);`));
    expect(signature, name).toEqual([result === 'void' ? 'void' : 'int32_t', ...parameters.split(', ').map(typeOf)]);
  }
});

test('a result that is no error passes, and an unknown error is UNKNOWN', () => {
  expect([0, 5, -4, -12345].map(failureOfResult)).toEqual([undefined, undefined, 'DEVICE_LOST', 'UNKNOWN']);
});
