// A three.js scene that replaces a mesh in each frame. `leak` names what it forgets to dispose of.
import * as THREE from 'three/webgpu';

/** In Node, a canvas's context is a texture of the same device. */
function canvasFor(device) {
  if (globalThis.document) return document.body.appendChild(document.createElement('canvas'));
  globalThis.self = { requestAnimationFrame() {}, cancelAnimationFrame() {} };
  const format = navigator.gpu.getPreferredCanvasFormat();
  const texture = device.createTexture({ size: [32, 32], format, usage: GPUTextureUsage.RENDER_ATTACHMENT });
  const context = { configure() {}, unconfigure() {}, getCurrentTexture: () => texture };
  return { width: 32, height: 32, style: {}, getContext: () => context, addEventListener() {} };
}

export async function play(renderer, { leak, frames = 60, beforeFrame }) {
  const scene = new THREE.Scene();
  const camera = new THREE.PerspectiveCamera();
  camera.position.z = 4;
  for (let frame = 0; frame < frames; frame++) {
    await beforeFrame(frame);
    const geometry = new THREE.BoxGeometry(); // the geometry's line
    const map = new THREE.DataTexture(new Uint8Array(4 * 16 * 16), 16, 16); // the texture's line
    map.needsUpdate = true;
    const material = new THREE.MeshBasicMaterial({ map });
    const mesh = new THREE.Mesh(geometry, material); // the mesh's line
    scene.add(Object.assign(mesh, { name: 'crate' }));
    const target = new THREE.RenderTarget(8, 8); // the target's line
    for (const output of [target, null]) {
      renderer.setRenderTarget(output);
      renderer.render(scene, camera); // the render line
    }
    scene.remove(mesh);
    for (const [name, part] of Object.entries({ geometry, texture: map, mesh: material, target })) {
      if (name !== leak) part.dispose();
    }
  }
}

export default async function run({ device, vkledger }, { leak, adapter = true, end }) {
  const renderer = new THREE.WebGPURenderer({ device, canvas: canvasFor(device), antialias: true });
  renderer.setSize(32, 32);
  await renderer.init();
  const tracker = vkledger.trackDevice(device);
  if (adapter) vkledger.trackThree(THREE, renderer, tracker);
  const beforeFrame = (frame) =>
    new Promise(globalThis.requestAnimationFrame ?? ((resolve) => resolve(tracker.setCurrentFrameIndex(frame))));
  await play(renderer, { leak, beforeFrame });
  if (end) await renderer.dispose();
  for (let round = 0; round < 3; round++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    gc();
  }
  if (end) device.destroy();
  const bytes = tracker.bytes();
  if (!end) await renderer.dispose();
  return bytes;
}
