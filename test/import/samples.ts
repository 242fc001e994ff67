/** Small files of each foreign format, and the means to write captures. */

const hex = (flags) => `0x${flags.toString(16).padStart(8, '0')}`;

/** The calls of a capture, as [name, arguments, result]. */
export const vk = {
  gpu: (physicalDevice, deviceName, flags) => [
    ['vkGetPhysicalDeviceProperties', { physicalDevice, pProperties: { deviceName, deviceType: 2 } }],
    [
      'vkGetPhysicalDeviceMemoryProperties',
      {
        physicalDevice,
        pMemoryProperties: {
          memoryTypes: flags.map((propertyFlags) => ({ propertyFlags: hex(propertyFlags), heapIndex: 0 })),
          memoryHeaps: [{ size: 2 ** 33, flags: 'VK_MEMORY_HEAP_DEVICE_LOCAL_BIT' }],
        },
      },
    ],
  ],
  device: (pDevice, physicalDevice = 1) => [['vkCreateDevice', { physicalDevice, pDevice }, 'VK_SUCCESS']],
  allocate: (pMemory, allocationSize, { device = 2, type = 0, pNext = null, result = 'VK_SUCCESS' } = {}) => [
    ['vkAllocateMemory', { device, pAllocateInfo: { allocationSize, memoryTypeIndex: type, pNext }, pMemory }, result],
  ],
  buffer: (buffer, memory, memoryOffset, size) => [
    ['vkCreateBuffer', { pCreateInfo: { size, usage: hex(0x82) }, pBuffer: buffer }, 'VK_SUCCESS'],
    ['vkGetBufferMemoryRequirements', { buffer, pMemoryRequirements: { size, alignment: 1, memoryTypeBits: 1 } }],
    ['vkBindBufferMemory', { buffer, memory, memoryOffset }, 'VK_SUCCESS'],
  ],
  name: (objectHandle, pObjectName) => [
    ['vkSetDebugUtilsObjectNameEXT', { pNameInfo: { objectType: 'VK_OBJECT_TYPE_BUFFER', objectHandle, pObjectName } }],
  ],
  destroy: (buffer) => [['vkDestroyBuffer', { buffer }]],
  free: (memory) => [['vkFreeMemory', { memory }]],
  destroyDevice: (device = 2) => [['vkDestroyDevice', { device }]],
};

/** The blocks of a capture on device 2 of GPU 1. */
export function captureBlocks(...calls) {
  const all = [vk.gpu(1, 'First', [1, 6]), vk.device(2), ...calls].flat();
  const blocks = all.map(([name, args, result], index) => ({ index, function: { name, return: result, args } }));
  return [{ header: { 'gfxrecon-version': '1.0.4' } }, ...blocks];
}

export const asLines = (blocks) => `${blocks.map((block) => JSON.stringify(block)).join('\n')}\n`;
export const asDocument = (blocks) => `[\n${blocks.map((block) => JSON.stringify(block, null, 2)).join(',\n')}\n]\n`;
export const capture = (...calls) => asLines(captureBlocks(...calls));

const blocks = captureBlocks(
  vk.allocate(10, 4096),
  vk.buffer(20, 10, 0, 1000),
  vk.name(20, 'café'),
  vk.buffer(21, 10, 2000, 1000),
  vk.buffer(22, 10, 500, 2000),
  vk.destroy(22),
  vk.destroy(21),
  vk.destroyDevice(),
);

const stats = { BlockCount: 2, BlockBytes: 5120, AllocationCount: 3, AllocationBytes: 1792 };
export const dump = {
  General: { API: 'Vulkan', GPU: 'Sample', deviceType: 2, bufferImageGranularity: 1024 },
  Total: stats,
  MemoryInfo: {
    'Heap 0': {
      Flags: ['DEVICE_LOCAL'],
      Size: 2 ** 30,
      Budget: { BudgetBytes: 2 ** 29, UsageBytes: 6000 },
      Stats: stats,
      MemoryPools: { 'Type 0': { Flags: ['DEVICE_LOCAL', 'HOST_VISIBLE'], Stats: stats } },
    },
  },
  DefaultPools: { 'Type 0': { Blocks: {}, DedicatedAllocations: [{ Type: 'IMAGE_OPTIMAL', Size: 1024 }] } },
  CustomPools: {
    'Type 0': [
      {
        Name: '0 - meshes',
        Blocks: {
          0: {
            TotalBytes: 4096,
            Suballocations: [
              { Offset: 576, Type: 'BUFFER', Size: 256, Usage: 130, Name: 'café' },
              { Offset: 512, Type: 'FREE', Size: 64 },
              { Offset: 0, Type: 'UNKNOWN', Size: 512 },
            ],
          },
        },
      },
    ],
  },
};

export const recordingHead = `Vulkan Memory Allocator,Calls recording
1,8
Config,Begin
PhysicalDevice,deviceName,Sample
PhysicalDeviceLimits,bufferImageGranularity,1024
PhysicalDeviceMemory,HeapCount,1
PhysicalDeviceMemory,Heap,0,size,8589934592
PhysicalDeviceMemory,Heap,0,flags,1
PhysicalDeviceMemory,TypeCount,2
PhysicalDeviceMemory,Type,0,heapIndex,0
PhysicalDeviceMemory,Type,0,propertyFlags,1
PhysicalDeviceMemory,Type,1,heapIndex,0
PhysicalDeviceMemory,Type,1,propertyFlags,7
Config,End
7,0.000,0,vmaCreateAllocator
`;

const recording = `${recordingHead}7,0.001,0,vmaCreatePool,1,0,65536,1,18446744073709551615,0,00000000000000F0
7,0.001,0,vmaSetPoolName,00000000000000F0,staging
7,0.002,0,vmaCreateBuffer,0,768,1,0,32,0,0,0,0,00000000000000F0,00000000000000A0,first, of two
7,0.003,0,vmaMapMemory,00000000000000A0
7,0.003,0,vmaFlushAllocation,00000000000000A0,256,18446744073709551615
7,0.003,0,vmaUnmapMemory,00000000000000A0
7,0.004,1,vmaDestroyBuffer,00000000000000A0
7,0.005,1,vmaCreateImage,0,1,37,128,64,1,1,1,1,0,6,0,0,32,1,0,0,0,0000000000000000,00000000000000A0,café
7,0.006,1,vmaAllocateMemoryPages,4096,4096,3,0,1,0,0,0,0000000000000000,00000000000000B0 00000000000000C0,
7,0.007,1,vmaFreeMemoryPages,00000000000000B0 00000000000000C0
7,0.008,1,vmaDestroyPool,00000000000000F0
7,0.009,1,vmaDestroyAllocator
`;

export const samples = {
  capture: asLines(blocks),
  'indented capture': asDocument(blocks),
  dump: `${JSON.stringify(dump, null, 2)}\n`,
  recording,
  table: 'id,lower,upper,size\ncafé,0,4,1000\nb,4,9,3000\nc,2,5,500\n',
  requests: '{"type":"allocated","allocation":1,"size":64,"name":"café"}\n{"type":"freed","allocation":1}\n',
};

export const vulkaninfo = `GPU0
VkPhysicalDeviceProperties:
===========================
	apiVersion     = 0x401046  (1.1.70)
	deviceType     = DISCRETE_GPU
	deviceName     = Old GPU
	VkPhysicalDeviceLimits:
		maxMemoryAllocationCount                = 4096
		bufferImageGranularity                  = 0x400
		nonCoherentAtomSize                     = 0x40
VkPhysicalDeviceMemoryProperties:
	memoryHeapCount       = 2
	memoryHeaps[0] :
		size          = 8589934592 (0x200000000) (8.00 GiB)
		flags:
			VK_MEMORY_HEAP_DEVICE_LOCAL_BIT
	memoryHeaps[1] :
		size          = 17179869184 (0x400000000) (16.00 GiB)
		flags:
			None
	memoryTypeCount       = 2
	memoryTypes[0] :
		heapIndex     = 0
		propertyFlags = 0x1:
			VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT
	memoryTypes[1] :
		heapIndex     = 1
		propertyFlags = 0xe:
`;
