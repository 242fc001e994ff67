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

/** `VkImageAspectFlagBits`. */
export const ImageAspect = Object.freeze({
  Color: 0x1,
  Depth: 0x2,
  Stencil: 0x4,
  Plane0: 0x10,
  Plane1: 0x20,
  Plane2: 0x40,
});

/** `VkSampleCountFlagBits`. */
export const SampleCount = Object.freeze({
  Count1: 1,
  Count2: 2,
  Count4: 4,
  Count8: 8,
  Count16: 16,
  Count32: 32,
  Count64: 64,
});

/** `VkShaderStageFlagBits`. */
export const ShaderStage = Object.freeze({
  Vertex: 0x1,
  TessellationControl: 0x2,
  TessellationEvaluation: 0x4,
  Geometry: 0x8,
  Fragment: 0x10,
  Compute: 0x20,
});

/** `VkPipelineBindPoint`. */
export const PipelineBindPoint = Object.freeze({ Graphics: 0, Compute: 1 });

/** `VkPipelineStageFlagBits`. */
export const PipelineStage = Object.freeze({
  TopOfPipe: 0x1,
  DrawIndirect: 0x2,
  VertexInput: 0x4,
  VertexShader: 0x8,
  TessellationControlShader: 0x10,
  TessellationEvaluationShader: 0x20,
  GeometryShader: 0x40,
  FragmentShader: 0x80,
  EarlyFragmentTests: 0x100,
  LateFragmentTests: 0x200,
  ColorAttachmentOutput: 0x400,
  ComputeShader: 0x800,
  Transfer: 0x1000,
  BottomOfPipe: 0x2000,
  Host: 0x4000,
  AllGraphics: 0x8000,
  AllCommands: 0x10000,
});

/** `VkAccessFlagBits`. */
export const Access = Object.freeze({
  IndirectCommandRead: 0x1,
  IndexRead: 0x2,
  VertexAttributeRead: 0x4,
  UniformRead: 0x8,
  InputAttachmentRead: 0x10,
  ShaderRead: 0x20,
  ShaderWrite: 0x40,
  ColorAttachmentRead: 0x80,
  ColorAttachmentWrite: 0x100,
  DepthStencilAttachmentRead: 0x200,
  DepthStencilAttachmentWrite: 0x400,
  TransferRead: 0x800,
  TransferWrite: 0x1000,
  HostRead: 0x2000,
  HostWrite: 0x4000,
  MemoryRead: 0x8000,
  MemoryWrite: 0x10000,
});

/** The `VkStructureType` of what is chained to memory, or binds it, and of what a compute job needs. */
export const StructureType = Object.freeze({
  BindSparseInfo: 7,
  ShaderModuleCreateInfo: 16,
  PipelineShaderStageCreateInfo: 18,
  ComputePipelineCreateInfo: 29,
  PipelineLayoutCreateInfo: 30,
  BufferMemoryBarrier: 44,
  ImageMemoryBarrier: 45,
  MemoryBarrier: 46,
  ExportMemoryAllocateInfo: 1000072002,
  ImportMemoryWin32HandleInfoKhr: 1000073000,
  ImportMemoryFdInfoKhr: 1000074000,
  ImportMemoryHostPointerInfoExt: 1000178000,
  BufferDeviceAddressInfo: 1000244001,
  BufferUsageFlags2CreateInfo: 1000470006,
});

/** `VkSharingMode`. */
export const SharingMode = Object.freeze({ Exclusive: 0, Concurrent: 1 });

/** `VkExternalMemoryHandleTypeFlagBits`. */
export const ExternalMemoryHandleType = Object.freeze({
  OpaqueFd: 0x1,
  OpaqueWin32: 0x2,
  OpaqueWin32Kmt: 0x4,
  D3d11Texture: 0x8,
  D3d11TextureKmt: 0x10,
  D3d12Heap: 0x20,
  D3d12Resource: 0x40,
  HostAllocation: 0x80,
  DmaBuf: 0x200,
});
