import { readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';

const layerName = 'VK_LAYER_LUNARG_gfxreconstruct';

/** The environment in which a program's Vulkan calls are captured to `path`. */
export function captureEnvironment(path: string): NodeJS.ProcessEnv {
  const others = listOf(process.env.VK_INSTANCE_LAYERS).filter((layer) => layer !== layerName);
  return {
    // The layer's greetings would land in the program's standard output.
    GFXRECON_LOG_LEVEL: 'error',
    // Each call reaches the file at once, so a crash or a kill loses none.
    GFXRECON_CAPTURE_FILE_FLUSH: 'true',
    ...process.env,
    VK_INSTANCE_LAYERS: [layerName, ...others].join(delimiter),
    GFXRECON_CAPTURE_FILE: path,
    GFXRECON_CAPTURE_FILE_TIMESTAMP: 'false',
    // Page guards would save all that is written to mapped memory, and round sizes up to pages.
    GFXRECON_MEMORY_TRACKING_MODE: 'assisted',
    GFXRECON_PAGE_GUARD_ALIGN_BUFFER_SIZES: 'false',
    // Left over from a trimmed capture, these would skip most of the run. A range from frame 0 is ignored, and unlike an
    // empty one, it takes the place of the one in vk_layer_settings.txt.
    GFXRECON_CAPTURE_FRAMES: '0',
    GFXRECON_CAPTURE_TRIGGER: undefined,
    GFXRECON_CAPTURE_QUEUE_SUBMITS: undefined,
  };
}

/** True if the layer is in none of the places where the loader looks. The loader would run the program without it. */
export function isLayerMissing(): boolean {
  // Elsewhere the loader also looks in the registry or in application bundles.
  if (process.platform !== 'linux') return false;
  return !layerPlaces().some(holdsLayer);
}

function listOf(value: string | undefined): string[] {
  return (value ?? '').split(delimiter).filter((item) => item !== '');
}

function layerPlaces(): string[] {
  const { env } = process;
  if (env.VK_LAYER_PATH) return listOf(env.VK_LAYER_PATH);
  const roots = [
    env.XDG_CONFIG_HOME || join(homedir(), '.config'),
    ...listOf(env.XDG_CONFIG_DIRS || '/etc/xdg'),
    '/usr/local/etc',
    '/etc',
    env.XDG_DATA_HOME || join(homedir(), '.local/share'),
    ...listOf(env.XDG_DATA_DIRS || '/usr/local/share:/usr/share'),
  ];
  return [...listOf(env.VK_ADD_LAYER_PATH), ...roots.map((root) => join(root, 'vulkan/explicit_layer.d'))];
}

function holdsLayer(place: string): boolean {
  try {
    if (place.endsWith('.json')) return readFileSync(place, 'utf8').includes(`"${layerName}"`);
    return readdirSync(place).some((name) => name.endsWith('.json') && holdsLayer(join(place, name)));
  } catch {
    return false;
  }
}
