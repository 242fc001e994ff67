// Which frames of a stack are not the program's own. It runs in browsers too.
import { formatFrame, type Stack, type StackFrame } from '../trace/stack.js';

const anyOf = (flags: string, ...patterns: RegExp[]): RegExp =>
  new RegExp(patterns.map(({ source }) => source).join('|'), flags);

/** File names. A GL driver on top of Vulkan, such as zink, is not here: it is the one that allocates. */
const systemModules = anyOf(
  'i',
  /^(libvulkan[._]|vulkan-1\.dll|vulkan_\w+\.dll|winevulkan\.|(lib)?VkLayer_|(lib)?vk_swiftshader\.|libMoltenVK\.)/,
  /^(libnvidia-|libGLX_nvidia\.|nvoglv\d+\.dll|amdvlk\d+\.|igvk\d+\.dll|libmali\.|vulkan\.\w+\.so)/,
  /^(ld-linux|ld-musl|linux-vdso|lib(c|pthread|dl|gcc_s|stdc\+\+|c\+\+|[atl]san|ubsan)(-[\d.]+)?\.so)/,
  /^(ntdll|kernel32|kernelbase|ucrtbased?|msvcrt|msvcp\d+d?|vcruntime\w+|libwinpthread-1|libstdc\+\+-6)\.dll$/,
);

/** Allocators, bindings, and the languages' own libraries. */
const systemFiles = anyOf(
  '',
  /\/(vk_mem_alloc\.h(pp)?|vk_mem_alloc_\w+\.hpp|vkledger_vma(_rows)?\.h|vulkan(_funcs|_handles|_raii)?\.hpp)$/,
  /\/include\/vkledger\/|\/include\/c\+\+\/|\/MSVC\/[\d.]+\/include\/|\/vctools\/crt\/|\/mingw-w64-(crt|libraries)\/|\/compiler-rt\//,
  /^\/rustc\/|\/(ash|gpu-allocator|gpu-alloc|vk-mem)-\d[^/]*\/src\//,
  /^\/node:|^\/<(anonymous|frozen )|\/lib\/python3[.\d]*\/(?!site-packages|dist-packages)/,
  /[Pp]ython[^/]*\/[Ll]ib\/(?!site-packages|python3).*\.py$/,
);

/** Only for frames with no file, since a program may well have a `VmaBuffer` of its own. */
const systemFunctions =
  /^(vma[A-Z]|Vma[A-Z]\w*::|(std|__gnu_cxx|__sanitizer|__[atl]san|vk|vma|vkledger)::|vkl_|_start$|__libc_start)/;

const libraryFiles = anyOf(
  '',
  /\/(node_modules|site-packages|dist-packages|\.cargo\/(registry|git))\//,
  /^\/?https?:\/\/(unpkg\.com|esm\.sh|esm\.run|cdn\.jsdelivr\.net|cdn\.skypack\.dev|cdnjs\.cloudflare\.com)\//,
  /^\/?https?:\/\/(ga\.jspm\.io|(cdn|preview)\.babylonjs\.com)\//,
  // The maps that these packages ship lead out of node_modules, to their own repositories' folders.
  /\/(tfjs-(core|layers|converter|backend-\w+)|dev\/(core|gui|loaders|materials))\/src\//,
  // A bare `three.js` or `babylon.js` may as well be the program's, unless it lies where libraries do.
  /\/(three(\.(core|module|webgpu|tsl|nodes|min))+|babylon\.max|tf(-backend-webgpu|-core)?\.min)\.js([?#]|$)/,
  /\/((build|libs?|vendor)\/(three|babylon|tf)\.js|ort(\.(all|webgpu|bundle|min))+\.m?js)([?#]|$)/,
  // Our own script for pages, whose wrappers lie among three.js's frames.
  /\/drop-in\.js([?#]|$)/,
);

const libraryFunctions = /^((c10|at|torch|pybind11)::|_?Py[A-Z_][A-Za-z]*_|THP[A-Z]|wrapper_[A-Z])/;

/** The last part of a path of any system. */
export function baseName(path: string): string {
  return path.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1);
}

/** A demangled name without its return type, template arguments and parameters. */
function bareName(name: string): string {
  let [bare, depth] = ['', 0];
  for (const character of name.replaceAll('(anonymous namespace)', '_')) {
    if (character === '<') depth++;
    else if (character === '>') depth--;
    else if (depth === 0 && character === '(') break;
    else if (depth === 0) bare = character === ' ' ? '' : bare + character;
  }
  return bare;
}

const slashed = (file: string): string => (/^[\\/]/.test(file) ? file : `/${file}`).replaceAll('\\', '/');

/** True for the Vulkan loader, a layer, a driver, or the system's runtime. */
export function isSystemModule(module: string): boolean {
  return systemModules.test(baseName(module));
}

function isSystem({ function: name = '', file, module }: StackFrame): boolean {
  if (module !== undefined && isSystemModule(module)) return true;
  return file ? systemFiles.test(slashed(file)) : systemFunctions.test(bareName(name));
}

/** True for a frame of the loader, a driver, an allocator, a language's runtime or an installed library. */
export function isFolded(frame: StackFrame): boolean {
  const { function: name = '', file = '' } = frame;
  return isSystem(frame) || libraryFiles.test(slashed(file)) || libraryFunctions.test(bareName(name));
}

const isPython = ({ file = '' }: StackFrame): boolean => /\.pyi?$|^<(stdin|string|ipython-input-.*)>$/.test(file);
const isBackwardStep = ({ function: name = '' }: StackFrame): boolean => /^torch::autograd::.*::apply\(/.test(name);

/**
 * A Python program's stack has the interpreter's frames in between, often under wrong names. PyTorch's backward pass
 * runs on a thread with no Python, where only the gradient function tells anything.
 */
function candidatesOf(stack: Stack): Stack {
  const telling = [isPython, isBackwardStep].find((test) => stack.some(test));
  return telling ? stack.filter(telling) : stack;
}

const folded = new WeakMap<Stack, Stack>();

/** The program's own frames. If there are none, those of libraries; and if there are none either, all. */
export function foldStack(stack: Stack): Stack {
  let kept = folded.get(stack);
  if (kept === undefined) {
    const candidates = candidatesOf(stack);
    kept = candidates.filter((frame) => !isFolded(frame));
    if (kept.length === 0) kept = candidates.filter((frame) => !isSystem(frame));
    if (kept.length === 0 || kept.length === stack.length) kept = stack;
    folded.set(stack, kept);
  }
  return kept;
}

/** How many of their outermost frames two stacks have in common. */
export function sharedCallers(first: Stack, second: Stack): number {
  const most = Math.min(first.length, second.length);
  const outermost = (stack: Stack, depth: number) => formatFrame(stack[stack.length - 1 - depth]);
  let shared = 0;
  while (shared < most && outermost(first, shared) === outermost(second, shared)) shared++;
  return shared;
}
