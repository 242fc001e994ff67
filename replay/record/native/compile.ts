import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** The systems that the layer runs on. */
export const layerPlatforms = ['linux', 'windows'] as const;
export type LayerPlatform = (typeof layerPlatforms)[number];

/** This machine's, if it is one of them. */
export const hostPlatform = ({ linux: 'linux', win32: 'windows' } as Record<string, LayerPlatform | undefined>)[
  process.platform
];

export const manifestName = 'VkLayer_vkledger.json';
export const libraryNames = { linux: 'libVkLayer_vkledger.so', windows: 'VkLayer_vkledger.dll' } as const;

/** The folder that this package lies in. */
export function packageFolder(): string {
  return dirname(createRequire(import.meta.url).resolve('vkledger/package.json'));
}

function sourceFiles(folder: string, pattern: RegExp): string[] {
  const path = join(packageFolder(), folder);
  return readdirSync(path)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(path, name));
}

/** Names a build after all that went into it, so that one of other sources is never taken for it. */
export function buildName(platform: LayerPlatform): string {
  const hash = createHash('sha256');
  for (const path of [...sourceFiles('native', /\.(c|h|in)$/), ...sourceFiles('include/vkledger', /\.h$/)])
    hash.update(readFileSync(path));
  return `${platform}-${platform === 'windows' ? 'x64' : process.arch}-${hash.digest('hex').slice(0, 12)}`;
}

/** How to compile the layer. */
export interface CompileOptions {
  /** In place of `CC` and the usual names. */
  readonly compiler?: string;
  readonly flags?: readonly string[];
}

function compilersFor(platform: LayerPlatform): string[] {
  if (platform !== hostPlatform) return platform === 'windows' ? ['x86_64-w64-mingw32-gcc'] : [];
  return process.env.CC?.trim() ? [process.env.CC.trim()] : ['cc', 'gcc', 'clang'];
}

const platformFlags = {
  linux: [
    '-D_GNU_SOURCE',
    '-D_FILE_OFFSET_BITS=64',
    '-fPIC',
    '-fvisibility=hidden',
    '-pthread',
    '-ldl',
    '-Wl,--build-id',
  ],
  // A cross compiler finds Vulkan's headers among the host's, after all of its own.
  windows: ['-D_CRT_SECURE_NO_WARNINGS', '-static', '-idirafter', '/usr/include'],
};

const whatToInstall = {
  linux: "a C compiler and Vulkan's headers (on Debian and Ubuntu: gcc and libvulkan-dev)",
  windows: "mingw-w64 or clang, and Vulkan's headers (on Debian and Ubuntu: gcc-mingw-w64-x86-64 and libvulkan-dev)",
};

/** Builds the layer and its manifest in `folder`. Gives why it could not, with what to install, or undefined. */
export function compileLayer(
  platform: LayerPlatform,
  folder: string,
  options: CompileOptions = {},
): string | undefined {
  const { VULKAN_SDK } = process.env;
  const args = [
    ...['-std=c11', '-O2', '-shared', '-o', join(folder, libraryNames[platform])],
    ...['-I', join(packageFolder(), 'include'), ...(VULKAN_SDK ? ['-isystem', join(VULKAN_SDK, 'include')] : [])],
    ...sourceFiles('native', /\.c$/),
    ...platformFlags[platform],
    ...(options.flags ?? []),
  ];
  mkdirSync(folder, { recursive: true });
  const advice = `Install ${whatToInstall[platform]}.`;
  for (const compiler of options.compiler ? [options.compiler] : compilersFor(platform)) {
    // As make does, CC may hold a launcher or flags.
    const [command, ...first] = compiler.split(/\s+/);
    const { error, status, stderr } = spawnSync(command, [...first, ...args], { encoding: 'utf8', maxBuffer: 2 ** 26 });
    if (error) continue;
    const complaint = /^.*\berror\b.*$/m.exec(stderr)?.[0] ?? (stderr.trim().split('\n')[0] || `status ${status}`);
    if (status !== 0) return `${command} could not build the layer: ${complaint}. ${advice}`;
    const path = JSON.stringify(`.${platform === 'windows' ? '\\' : '/'}${libraryNames[platform]}`);
    const manifest = readFileSync(join(packageFolder(), 'native/manifest.json.in'), 'utf8');
    writeFileSync(join(folder, manifestName), manifest.replace('"@LIBRARY_PATH@"', path));
    return undefined;
  }
  return `There is no ready build of the layer for ${platform}, and no C compiler to make one. ${advice}`;
}
