import { join } from 'node:path';
import { AllocatorError } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import type { FunctionTable } from './commands.js';
import { loadLibrary } from './system.js';

/** The libraries to try, best first. */
export function loaderCandidates(platform: string, sdk: string | undefined): string[] {
  if (platform === 'win32') return ['vulkan-1.dll'];
  const inSdk = sdk ? [join(sdk, 'lib')] : [];
  if (platform !== 'darwin')
    return ['libvulkan.so.1', 'libvulkan.so', ...inSdk.map((lib) => join(lib, 'libvulkan.so.1'))];
  // macOS does not search the folders that the SDK and Homebrew install into. MoltenVK also works with no loader.
  const folders = ['', ...inSdk, '/opt/homebrew/lib', '/usr/local/lib'];
  return ['libvulkan.1.dylib', 'libMoltenVK.dylib'].flatMap((name) => folders.map((folder) => join(folder, name)));
}

/** What to install to get a loader and a driver. */
export function installAdvice(platform: string = process.platform): string {
  const otherwise = "With no GPU, simulatedDevice() from 'vkledger' needs no driver.";
  if (platform === 'win32') return `Install your GPU vendor's current driver, which includes Vulkan. ${otherwise}`;
  if (platform === 'darwin')
    return `Install MoltenVK (brew install vulkan-loader molten-vk) or the Vulkan SDK. ${otherwise}`;
  const packages = 'apt install libvulkan1 mesa-vulkan-drivers, or dnf install vulkan-loader mesa-vulkan-drivers';
  return `Install the Vulkan loader and a driver (${packages}); Mesa's lavapipe runs on the CPU. ${otherwise}`;
}

/** Loads the Vulkan loader, or the given library in its place. */
export function loadVulkan(library?: string): FunctionTable {
  const candidates = library === undefined ? loaderCandidates(process.platform, process.env.VULKAN_SDK) : [library];
  let cause: unknown;
  for (const path of candidates) {
    try {
      return { vkGetInstanceProcAddr: loadLibrary(path).symbol('vkGetInstanceProcAddr') };
    } catch (error) {
      cause ??= error;
    }
  }
  const message = `No Vulkan loader was found (tried ${candidates.map(show).join(', ')}). ${installAdvice()}`;
  throw new AllocatorError('INITIALIZATION_FAILED', message, { cause });
}
