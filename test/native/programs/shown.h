// Scenes that print, as JSON, what the program is told.

static void print_layout(const VkPhysicalDeviceProperties *properties, const VkPhysicalDeviceMemoryProperties *memory) {
  const VkPhysicalDeviceLimits *limits = &properties->limits;
  printf("{\"deviceType\":%d,\"limits\":{\"bufferImageGranularity\":%llu,\"nonCoherentAtomSize\":%llu,"
         "\"maxMemoryAllocationCount\":%u},\"heaps\":[",
         properties->deviceType, (unsigned long long)limits->bufferImageGranularity,
         (unsigned long long)limits->nonCoherentAtomSize, limits->maxMemoryAllocationCount);
  for (uint32_t heap = 0; heap < memory->memoryHeapCount; heap++) {
    printf("%s{\"size\":%llu,\"flags\":%u}", heap ? "," : "", (unsigned long long)memory->memoryHeaps[heap].size,
           memory->memoryHeaps[heap].flags);
  }
  printf("],\"types\":[");
  for (uint32_t type = 0; type < memory->memoryTypeCount; type++) {
    printf("%s{\"heapIndex\":%u,\"propertyFlags\":%u}", type ? "," : "", memory->memoryTypes[type].heapIndex,
           memory->memoryTypes[type].propertyFlags);
  }
  printf("]}");
}

static void print_image_bits(Gpu *gpu, VkImageUsageFlags usage) {
  VkImageCreateInfo info = image_info(16, usage);
  VkImageMemoryRequirementsInfo2 made = {.sType = TYPE(IMAGE_MEMORY_REQUIREMENTS_INFO_2)};
  VkDeviceImageMemoryRequirements described = {TYPE(DEVICE_IMAGE_MEMORY_REQUIREMENTS), NULL, &info, 0};
  VkMemoryRequirements2 answers[3] = {{.sType = TYPE(MEMORY_REQUIREMENTS_2)}};
  answers[2] = answers[1] = answers[0];
  MUST(gpu->CreateImage(gpu->device, &info, NULL, &made.image));
  gpu->GetImageMemoryRequirements(gpu->device, made.image, &answers[0].memoryRequirements);
  gpu->GetImageMemoryRequirements2(gpu->device, &made, &answers[1]);
  gpu->GetDeviceImageMemoryRequirements(gpu->device, &described, &answers[2]);
  gpu->DestroyImage(gpu->device, made.image, NULL);
  for (int form = 0; form < 3; form++)
    printf("%c%u", form ? ',' : '[', answers[form].memoryRequirements.memoryTypeBits);
  printf("]");
}

static void print_buffer_bits(Gpu *gpu) {
  VkBufferCreateInfo info = buffer_info(256);
  VkBufferMemoryRequirementsInfo2 made = {.sType = TYPE(BUFFER_MEMORY_REQUIREMENTS_INFO_2)};
  VkDeviceBufferMemoryRequirements described = {TYPE(DEVICE_BUFFER_MEMORY_REQUIREMENTS), NULL, &info};
  VkMemoryRequirements2 answers[3] = {{.sType = TYPE(MEMORY_REQUIREMENTS_2)}};
  answers[2] = answers[1] = answers[0];
  MUST(gpu->CreateBuffer(gpu->device, &info, NULL, &made.buffer));
  gpu->GetBufferMemoryRequirements(gpu->device, made.buffer, &answers[0].memoryRequirements);
  gpu->GetBufferMemoryRequirements2(gpu->device, &made, &answers[1]);
  gpu->GetDeviceBufferMemoryRequirements(gpu->device, &described, &answers[2]);
  destroy_buffer(gpu, made.buffer);
  for (int form = 0; form < 3; form++)
    printf("%c%u", form ? ',' : '[', answers[form].memoryRequirements.memoryTypeBits);
  printf("]");
}

static void queries(Gpu *gpu, long count) {
  (void)count;
  VkPhysicalDeviceProperties2 properties = {.sType = TYPE(PHYSICAL_DEVICE_PROPERTIES_2)};
  VkPhysicalDeviceMemoryProperties2 memory = {.sType = TYPE(PHYSICAL_DEVICE_MEMORY_PROPERTIES_2)};
  gpu->GetPhysicalDeviceProperties2(gpu->physical, &properties);
  gpu->GetPhysicalDeviceMemoryProperties2(gpu->physical, &memory);
  printf("{\"layouts\":[");
  print_layout(&properties.properties, &memory.memoryProperties);
  gpu->GetPhysicalDeviceProperties(gpu->physical, &properties.properties);
  gpu->GetPhysicalDeviceMemoryProperties(gpu->physical, &memory.memoryProperties);
  printf(",");
  print_layout(&properties.properties, &memory.memoryProperties);
  printf("],\"buffer\":");
  print_buffer_bits(gpu);
  printf(",\"image\":");
  print_image_bits(gpu, VK_IMAGE_USAGE_SAMPLED_BIT);
  printf(",\"transient\":");
  print_image_bits(gpu, VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT);
  static _Alignas(4096) char page[4096];
  VkMemoryHostPointerPropertiesEXT host = {.sType = TYPE(MEMORY_HOST_POINTER_PROPERTIES_EXT)};
  MUST(gpu->GetMemoryHostPointerPropertiesEXT(gpu->device, VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT, page,
                                              &host));
  printf(",\"hostPointer\":%u,\"maps\":[", host.memoryTypeBits);
  for (uint32_t type = 0; type < memory.memoryProperties.memoryTypeCount; type++) {
    VkDeviceMemory block;
    void *data;
    MUST(try_allocate(gpu, 4096, type, NULL, &block));
    printf("%s%d", type ? "," : "", gpu->MapMemory(gpu->device, block, 0, VK_WHOLE_SIZE, 0, &data)); // maps
    free_memory(gpu, block);
  }
  printf("]}\n");
}

// Asks `count` times for 16 MiB of type 0, frees the first, and asks once more. Prints each result, with heap 0's
// budget and usage in MiB.
static void fill(Gpu *gpu, long count) {
  VkDeviceMemory blocks[64] = {0};
  for (long turn = 0; turn <= count; turn++) {
    if (turn == count) free_memory(gpu, blocks[0]);
    VkResult result = try_allocate(gpu, 16 * MiB, 0, NULL, &blocks[turn]); // fills
    VkPhysicalDeviceMemoryBudgetPropertiesEXT budget = {.sType = TYPE(PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT)};
    VkPhysicalDeviceMemoryProperties2 memory = {.sType = TYPE(PHYSICAL_DEVICE_MEMORY_PROPERTIES_2), &budget};
    if (gpu->has_budget) gpu->GetPhysicalDeviceMemoryProperties2(gpu->physical, &memory);
    printf("%c[%d,%d,%d]", turn ? ',' : '[', result, (int)(budget.heapBudget[0] / MiB),
           (int)(budget.heapUsage[0] / MiB));
  }
  printf("]\n");
  for (long turn = 1; turn <= count; turn++) free_memory(gpu, blocks[turn]);
}
