import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { AllocatorError } from '../../../src/index.js';
import { messageOf } from '../../trace/limits.js';
import {
  buildName,
  compileLayer,
  hostPlatform,
  type LayerPlatform,
  libraryNames,
  manifestName,
  packageFolder,
} from './compile.js';
import { layersFolder } from './environment.js';

/** Where `npm pack` puts a ready build. */
export function readyFolder(platform: LayerPlatform): string {
  return join(packageFolder(), 'dist/layer', buildName(platform), layersFolder);
}

function holdsLayer(folder: string, platform: LayerPlatform): boolean {
  return existsSync(join(folder, manifestName)) && existsSync(join(folder, libraryNames[platform]));
}

/** A ready build may need a newer C library than this system's, or another. Only the dynamic linker can tell. */
function loadsHere(folder: string, platform: LayerPlatform): boolean {
  if (platform !== 'linux') return true;
  try {
    process.dlopen({ exports: {} }, join(folder, libraryNames[platform]));
    return true;
  } catch (error) {
    // Node says this of a library that it has loaded and that is no addon.
    return messageOf(error).includes('did not self-register');
  }
}

function cacheFolder(): string {
  const { XDG_CACHE_HOME, LOCALAPPDATA } = process.env;
  return resolve(XDG_CACHE_HOME || LOCALAPPDATA || join(homedir(), '.cache'), 'vkledger');
}

/** A folder to build in, which goes when this process does. Without a cache, each run builds anew. */
function makeWorkFolder(): string {
  let folder: string;
  try {
    mkdirSync(cacheFolder(), { recursive: true });
    folder = mkdtempSync(join(cacheFolder(), 'building-'));
  } catch {
    folder = mkdtempSync(join(tmpdir(), 'vkledger-layer-'));
  }
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/**
 * The folder that holds the layer and its manifest: a ready build, or one that is made now and kept for later. Throws
 * `LAYER_NOT_PRESENT`, with what to install, if there can be neither.
 */
export function findLayer(platform: LayerPlatform | undefined = hostPlatform): string {
  if (platform === undefined)
    throw new AllocatorError('LAYER_NOT_PRESENT', 'The layer runs on Linux and Windows only.');
  const ready = readyFolder(platform);
  if (holdsLayer(ready, platform) && (platform !== hostPlatform || loadsHere(ready, platform))) return ready;
  const cached = join(cacheFolder(), buildName(platform));
  const holdsBuild = () => holdsLayer(join(cached, layersFolder), platform);
  if (holdsBuild()) return join(cached, layersFolder);
  const work = makeWorkFolder();
  const problem = compileLayer(platform, join(work, layersFolder));
  if (problem !== undefined) throw new AllocatorError('LAYER_NOT_PRESENT', problem);
  try {
    if (existsSync(cached) && !holdsBuild()) rmSync(cached, { recursive: true });
    renameSync(work, cached);
    return join(cached, layersFolder);
  } catch {
    // Another process has filled the cache meanwhile, or there is none.
    return join(work, layersFolder);
  }
}
