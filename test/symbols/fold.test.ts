import { expect, test } from 'vitest';
import { foldStack, isFolded } from '../../replay/symbols/fold.js';

test.each([
  { module: '/usr/lib/libvulkan.so.1', offset: 1 },
  { module: '/usr/lib/libvulkan_radeon.so', offset: 1 },
  { module: '/opt/libVkLayer_khronos_validation.so', function: 'f', file: '/src/chassis.cpp' },
  { module: 'C:\\Windows\\System32\\KERNEL32.DLL', offset: 1 },
  { function: 'vmaCreateBuffer' },
  { function: 'VmaBlockVector::Allocate(unsigned long)' },
  { function: 'void std::__invoke_impl<void, void (*)()>(std::__invoke_other, void (*&&)())' },
  { function: 'f', file: 'D:\\game\\third_party\\vk_mem_alloc.h' },
  { function: 'f', file: '/usr/include/c++/12/bits/invoke.h' },
  { file: 'http://localhost:5173/node_modules/.vite/deps/three.js?v=1' },
  { file: 'https://example.com/js/three.webgpu.min.js' },
  { file: 'https://cdn.jsdelivr.net/npm/pixi.js/+esm' },
  { file: 'https://example.com/vendor/babylon.js' },
  { file: 'https://example.com/drop-in.js' },
  { file: 'node:internal/timers' },
  { file: '/game/tfjs-backend-webgpu/src/buffer_manager.ts' },
  { file: '/venv/lib/python3.11/site-packages/torch/nn/modules/module.py' },
  { function: 'c10::cuda::CUDACachingAllocator::allocate(unsigned long)', file: 'CUDACachingAllocator.cpp' },
])('folds %j', (frame) => expect(isFolded(frame)).toBe(true));

test.each([
  { module: '/usr/lib/dri/zink_dri.so', offset: 1 },
  { module: '/game/libcore.so', offset: 1 },
  { module: '/game/libvulkanrenderer.so', offset: 1 },
  { function: 'VmaBuffer::create()', file: '/game/buffer.cpp' },
  { function: 'std::vector<int, std::allocator<int> > loadAll<int>(int)' },
  { function: 'train', file: '/home/me/torch/train.py' },
  { file: 'https://example.com/js/three-scene.js' },
  { file: '/src/sort.js' },
  { file: '/demos/babylon.js' },
])('keeps %j', (frame) => expect(isFolded(frame)).toBe(false));

test('a folded stack is never empty, and is one object', () => {
  const [loader, library, own] = [{ module: 'vulkan-1.dll' }, { file: '/node_modules/a.js' }, { file: '/main.js' }];
  const stack = [loader, own, library, own];
  expect(foldStack(stack)).toEqual([own, own]);
  expect(foldStack(stack)).toBe(foldStack(stack));
  expect(foldStack([loader, library])).toEqual([library]);
  expect(foldStack([loader])).toEqual([loader]);
});
