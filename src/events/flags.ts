/** `VkMemoryPropertyFlagBits`. */
export const MemoryProperty = Object.freeze({
  DeviceLocal: 0x1,
  HostVisible: 0x2,
  HostCoherent: 0x4,
  HostCached: 0x8,
  LazilyAllocated: 0x10,
  Protected: 0x20,
  DeviceCoherentAmd: 0x40,
  DeviceUncachedAmd: 0x80,
  RdmaCapableNv: 0x100,
});

/** `VkMemoryHeapFlagBits`. */
export const MemoryHeapFlag = Object.freeze({ DeviceLocal: 0x1, MultiInstance: 0x2 });

/** `VkPhysicalDeviceType`. */
export const DeviceType = Object.freeze({ Other: 0, IntegratedGpu: 1, DiscreteGpu: 2, VirtualGpu: 3, Cpu: 4 });

/** `VkBufferUsageFlagBits`. */
export const BufferUsage = Object.freeze({
  TransferSrc: 0x1,
  TransferDst: 0x2,
  UniformTexelBuffer: 0x4,
  StorageTexelBuffer: 0x8,
  UniformBuffer: 0x10,
  StorageBuffer: 0x20,
  IndexBuffer: 0x40,
  VertexBuffer: 0x80,
  IndirectBuffer: 0x100,
  ShaderBindingTable: 0x400,
  ShaderDeviceAddress: 0x20000,
  AccelerationStructureBuildInputReadOnly: 0x80000,
  AccelerationStructureStorage: 0x100000,
});

/** `VkBufferCreateFlagBits`. */
export const BufferCreate = Object.freeze({
  SparseBinding: 0x1,
  SparseResidency: 0x2,
  SparseAliased: 0x4,
  Protected: 0x8,
  DeviceAddressCaptureReplay: 0x10,
});

/** `VkImageUsageFlagBits`. */
export const ImageUsage = Object.freeze({
  TransferSrc: 0x1,
  TransferDst: 0x2,
  Sampled: 0x4,
  Storage: 0x8,
  ColorAttachment: 0x10,
  DepthStencilAttachment: 0x20,
  TransientAttachment: 0x40,
  InputAttachment: 0x80,
});

/** `VkImageCreateFlagBits`. */
export const ImageCreate = Object.freeze({
  SparseBinding: 0x1,
  SparseResidency: 0x2,
  SparseAliased: 0x4,
  MutableFormat: 0x8,
  CubeCompatible: 0x10,
  Array2dCompatible: 0x20,
  BlockTexelViewCompatible: 0x80,
  ExtendedUsage: 0x100,
  Disjoint: 0x200,
  Alias: 0x400,
  Protected: 0x800,
});

/** `VkImageType`. */
export const ImageType = Object.freeze({ Type1d: 0, Type2d: 1, Type3d: 2 });

/** `VkImageTiling`. */
export const ImageTiling = Object.freeze({ Optimal: 0, Linear: 1, DrmFormatModifier: 1000158000 });

/** `VkImageLayout`. */
export const ImageLayout = Object.freeze({
  Undefined: 0,
  General: 1,
  ColorAttachmentOptimal: 2,
  DepthStencilAttachmentOptimal: 3,
  DepthStencilReadOnlyOptimal: 4,
  ShaderReadOnlyOptimal: 5,
  TransferSrcOptimal: 6,
  TransferDstOptimal: 7,
  Preinitialized: 8,
});

/** `VkSharingMode`. */
export const SharingMode = Object.freeze({ Exclusive: 0, Concurrent: 1 });

/** `VkExternalMemoryHandleTypeFlagBits`. */
export const ExternalMemoryHandleType = Object.freeze({
  OpaqueFd: 0x1,
  OpaqueWin32: 0x2,
  OpaqueWin32Kmt: 0x4,
  HostAllocation: 0x80,
  DmaBuf: 0x200,
});
