// Wine's loader takes no layers. This puts the layer on top of it, the way that Khronos's loader would.
#include <windows.h>

static VkLayerInstanceLink instance_link;
static VkLayerDeviceLink device_link;
static VkLayerInstanceCreateInfo instance_chain = {TYPE(LOADER_INSTANCE_CREATE_INFO), NULL, VK_LAYER_LINK_INFO, {0}};
static VkLayerDeviceCreateInfo device_chain = {TYPE(LOADER_DEVICE_CREATE_INFO), NULL, VK_LAYER_LINK_INFO, {0}};
#define INSTANCE_CHAIN (instance_chain.u.pLayerInfo = &instance_link, &instance_chain)
#define DEVICE_CHAIN(next) (device_chain.u.pLayerInfo = &device_link, device_chain.pNext = (next), &device_chain)

static void *find_export(const char *library, const char *name) {
  void *function = (void *)GetProcAddress(LoadLibraryA(library), name);
  if (!function) exit(4);
  return function;
}

static PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
  static VkNegotiateLayerInterface layer = {.sType = LAYER_NEGOTIATE_INTERFACE_STRUCT,
                                            .loaderLayerInterfaceVersion = 2};
  if (!layer.pfnGetInstanceProcAddr) {
    instance_link.pfnNextGetInstanceProcAddr = find_export("vulkan-1.dll", "vkGetInstanceProcAddr");
    device_link.pfnNextGetInstanceProcAddr = instance_link.pfnNextGetInstanceProcAddr;
    device_link.pfnNextGetDeviceProcAddr = find_export("vulkan-1.dll", "vkGetDeviceProcAddr");
    MUST(((PFN_vkNegotiateLoaderLayerInterfaceVersion)find_export("VkLayer_vkledger.dll", "vkledger_negotiate"))(
        &layer));
  }
  return layer.pfnGetInstanceProcAddr(instance, name);
}
