// Scenes that make each kind of call.

FRAME static void load_level(Gpu *gpu, VkDeviceMemory memory, int level) {
  make_buffer(gpu, 4 * KiB, memory, 64 * KiB + level * 4 * KiB); // leaks
}

FRAME static void draw_frame(Gpu *gpu, VkDeviceMemory memory) {
  VkBuffer scratch = make_buffer(gpu, KiB, memory, 0); // scratch
  name_buffer(gpu, scratch, "scratch");
  destroy_buffer(gpu, scratch);
}

// Five buffers leak, and their memory is freed under them. Then come `count` frames.
static void leak(Gpu *gpu, long count) {
  VkDeviceMemory memory = allocate(gpu, MiB);
  for (int level = 0; level < 5; level++) load_level(gpu, memory, level);
  for (long frame = 0; frame < count; frame++) {
    draw_frame(gpu, memory);
    if (count < 100 || frame % 1000 == 0) end_frame(gpu);
  }
  free_memory(gpu, memory);
}

static void labels(Gpu *gpu) {
  VkDebugUtilsLabelEXT label = {TYPE(DEBUG_UTILS_LABEL_EXT), NULL, "niveau é", {0}};
  for (int turn = 0; turn < 2; turn++) gpu->QueueInsertDebugUtilsLabelEXT(gpu->queue, &label);
  VkCommandPoolCreateInfo info = {.sType = TYPE(COMMAND_POOL_CREATE_INFO)};
  VkCommandBufferAllocateInfo wanted = {TYPE(COMMAND_BUFFER_ALLOCATE_INFO), .commandBufferCount = 1};
  VkCommandBufferBeginInfo begin = {.sType = TYPE(COMMAND_BUFFER_BEGIN_INFO)};
  VkCommandBuffer commands;
  MUST(gpu->CreateCommandPool(gpu->device, &info, NULL, &wanted.commandPool));
  MUST(gpu->AllocateCommandBuffers(gpu->device, &wanted, &commands));
  MUST(gpu->BeginCommandBuffer(commands, &begin));
  label.pLabelName = "shadows";
  for (int turn = 0; turn < 3; turn++) gpu->CmdInsertDebugUtilsLabelEXT(commands, &label);
  gpu->DestroyCommandPool(gpu->device, wanted.commandPool, NULL);
}

static void dedicated_image(Gpu *gpu) {
  VkImageCreateInfo info = image_info(64, VK_IMAGE_USAGE_SAMPLED_BIT);
  VkMemoryDedicatedAllocateInfo owner = {.sType = TYPE(MEMORY_DEDICATED_ALLOCATE_INFO)};
  MUST(gpu->CreateImage(gpu->device, &info, NULL, &owner.image));
  VkImageMemoryRequirementsInfo2 question = {TYPE(IMAGE_MEMORY_REQUIREMENTS_INFO_2), NULL, owner.image};
  VkMemoryRequirements2 answer = {.sType = TYPE(MEMORY_REQUIREMENTS_2)};
  gpu->GetImageMemoryRequirements2(gpu->device, &question, &answer);
  VkBindImageMemoryInfo bind = {TYPE(BIND_IMAGE_MEMORY_INFO), .image = owner.image};
  MUST(try_allocate(gpu, answer.memoryRequirements.size, 0, &owner, &bind.memory));
  MUST(gpu->BindImageMemory2(gpu->device, 1, &bind));
  gpu->DestroyImage(gpu->device, owner.image, NULL);
  free_memory(gpu, bind.memory);
}

// Its requirements are asked for before it exists.
static VkImage predicted_image(Gpu *gpu, VkDeviceMemory memory, VkDeviceSize offset) {
  VkImageCreateInfo info = image_info(30, VK_IMAGE_USAGE_SAMPLED_BIT);
  VkDeviceImageMemoryRequirements question = {TYPE(DEVICE_IMAGE_MEMORY_REQUIREMENTS), NULL, &info, 0};
  VkMemoryRequirements2 answer = {.sType = TYPE(MEMORY_REQUIREMENTS_2)};
  gpu->GetDeviceImageMemoryRequirements(gpu->device, &question, &answer);
  printf("%lu\n", (unsigned long)answer.memoryRequirements.size);
  VkImage image;
  MUST(gpu->CreateImage(gpu->device, &info, NULL, &image));
  MUST(gpu->BindImageMemory(gpu->device, image, memory, offset));
  return image;
}

static void forms(Gpu *gpu, long count) {
  VkDeviceMemory memory = allocate(gpu, MiB);
  VkBuffer first = make_buffer(gpu, 1024, memory, 0);
  name_buffer(gpu, first, "café \"1\"");
  VkBindBufferMemoryInfo binds[2];
  for (int index = 0; index < 2; index++) {
    VkBufferCreateInfo info = buffer_info(2048);
    binds[index] =
        (VkBindBufferMemoryInfo){TYPE(BIND_BUFFER_MEMORY_INFO), .memory = memory, .memoryOffset = 4096 + 1024 * index};
    MUST(gpu->CreateBuffer(gpu->device, &info, NULL, &binds[index].buffer));
    VkBufferMemoryRequirementsInfo2 question = {TYPE(BUFFER_MEMORY_REQUIREMENTS_INFO_2), NULL, binds[index].buffer};
    VkMemoryRequirements2 answer = {.sType = TYPE(MEMORY_REQUIREMENTS_2)};
    gpu->GetBufferMemoryRequirements2(gpu->device, &question, &answer);
  }
  MUST(gpu->BindBufferMemory2(gpu->device, 2, binds));
  VkImage image = predicted_image(gpu, memory, 64 * KiB);
  dedicated_image(gpu);
  char *mapped;
  MUST(gpu->MapMemory(gpu->device, memory, 0, 1024, 0, (void **)&mapped));
  strcpy(mapped, "private contents");
  gpu->UnmapMemory(gpu->device, memory);
  labels(gpu);
  for (long turn = 0; turn < count; turn++) destroy_buffer(gpu, make_buffer(gpu, 256, memory, 512 * KiB));
  for (int index = 0; index < 2; index++) destroy_buffer(gpu, binds[index].buffer);
  destroy_buffer(gpu, first);
  gpu->DestroyImage(gpu->device, image, NULL);
  free_memory(gpu, memory);
}

// Four memories are named "memory": before the bind, after it, under a named buffer, and under one that is smaller.
static void names(Gpu *gpu, long count) {
  for (int index = 0; index < 4; index++) {
    VkDeviceMemory memory = allocate(gpu, index == 3 ? MiB : KiB);
    name_object(gpu, VK_OBJECT_TYPE_DEVICE_MEMORY, (uint64_t)memory, index == 0 ? "memory" : "earlier");
    VkBuffer buffer = make_buffer(gpu, KiB, memory, 0);
    if (index == 2) name_buffer(gpu, buffer, "buffer");
    if (index > 0) name_object(gpu, VK_OBJECT_TYPE_DEVICE_MEMORY, (uint64_t)memory, "memory");
  }
  leak(gpu, count);
}

static void planes(Gpu *gpu, long count) {
  (void)count;
  VkImageCreateInfo info = image_info(64, VK_IMAGE_USAGE_SAMPLED_BIT);
  info.format = VK_FORMAT_G8_B8R8_2PLANE_420_UNORM;
  info.flags = VK_IMAGE_CREATE_DISJOINT_BIT;
  VkImage image;
  MUST(gpu->CreateImage(gpu->device, &info, NULL, &image));
  VkDeviceMemory memory = allocate(gpu, MiB);
  VkBindImagePlaneMemoryInfo parts[2];
  VkBindImageMemoryInfo binds[2];
  for (int plane = 0; plane < 2; plane++) {
    VkImagePlaneMemoryRequirementsInfo part = {TYPE(IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO), NULL,
                                               VK_IMAGE_ASPECT_PLANE_0_BIT << plane};
    VkImageMemoryRequirementsInfo2 question = {TYPE(IMAGE_MEMORY_REQUIREMENTS_INFO_2), &part, image};
    VkMemoryRequirements2 answer = {.sType = TYPE(MEMORY_REQUIREMENTS_2)};
    gpu->GetImageMemoryRequirements2(gpu->device, &question, &answer);
    printf("%lu\n", (unsigned long)answer.memoryRequirements.size);
    parts[plane] = (VkBindImagePlaneMemoryInfo){TYPE(BIND_IMAGE_PLANE_MEMORY_INFO), NULL, part.planeAspect};
    binds[plane] =
        (VkBindImageMemoryInfo){TYPE(BIND_IMAGE_MEMORY_INFO), &parts[plane], image, memory, plane * 64 * KiB};
  }
  MUST(gpu->BindImageMemory2(gpu->device, 2, binds));
}

// Leaves bound: pages 0 and 3 of a buffer, at their own offsets, and three of an image's 2 by 2 tiles, from page 8 on.
static void sparse(Gpu *gpu, long count) {
  enum { PAGE = 64 * KiB };
  VkDeviceMemory memory = allocate(gpu, MiB);
  VkBufferCreateInfo buffer = buffer_info(4 * PAGE);
  VkImageCreateInfo image = image_info(256, VK_IMAGE_USAGE_SAMPLED_BIT);
  buffer.flags = image.flags = VK_BUFFER_CREATE_SPARSE_BINDING_BIT | VK_BUFFER_CREATE_SPARSE_RESIDENCY_BIT;
  VkSparseMemoryBind ranges[] = {{0, 4 * PAGE, memory, 0, 0}, {PAGE, 2 * PAGE, VK_NULL_HANDLE, 0, 0}};
  VkSparseImageMemoryBind tiles[] = {{{1, 0, 0}, {0, 0, 0}, {256, 256, 1}, memory, 8 * PAGE, 0},
                                     {{1, 0, 0}, {0, 128, 0}, {128, 128, 1}, VK_NULL_HANDLE, 0, 0}};
  VkSparseBufferMemoryBindInfo of_buffer = {.bindCount = 1};
  VkSparseImageMemoryBindInfo of_image = {.bindCount = 1};
  MUST(gpu->CreateBuffer(gpu->device, &buffer, NULL, &of_buffer.buffer));
  MUST(gpu->CreateImage(gpu->device, &image, NULL, &of_image.image));
  VkMemoryRequirements requirements;
  VkSparseImageMemoryRequirements shape;
  uint32_t one = 1;
  gpu->GetBufferMemoryRequirements(gpu->device, of_buffer.buffer, &requirements);
  gpu->GetImageMemoryRequirements(gpu->device, of_image.image, &requirements);
  gpu->GetImageSparseMemoryRequirements(gpu->device, of_image.image, &one, &shape);
  for (int step = 0; step < 2; step++) {
    of_buffer.pBinds = &ranges[step];
    of_image.pBinds = &tiles[step];
    VkBindSparseInfo batch = {TYPE(BIND_SPARSE_INFO), .bufferBindCount = 1, .pBufferBinds = &of_buffer,
                              .imageBindCount = 1, .pImageBinds = &of_image};
    MUST(gpu->QueueBindSparse(gpu->queue, 1, &batch, VK_NULL_HANDLE));
    MUST(gpu->QueueWaitIdle(gpu->queue));
  }
  for (long turn = 0; turn < count; turn++) destroy_buffer(gpu, make_buffer(gpu, 256, memory, 15 * PAGE));
}
