// What the WebGPU benchmark runs in its pages. The tracker is a file of its own, so that a profile tells it apart.
import * as THREE from 'three/webgpu';
import { trackDevice, trackThree } from './vkledger.js';

const requestDevice = async () => (await navigator.gpu.requestAdapter()).requestDevice();

/** Gives `run`, which replaces buffers (0) or textures (1) among 256 that are live, and `drain`, which waits for the GPU. */
export async function prepareCalls({ counter, options }) {
  if (counter) await import('webgpu-memory');
  const device = await requestDevice();
  if (options) trackDevice(device, options);
  const makers = [
    (index) => device.createBuffer({ label: 'vertices', size: 256 * (1 + (index % 32)), usage: GPUBufferUsage.VERTEX }),
    (index) => device.createTexture({ size: [16 << (index % 4), 16], format: 'rgba8unorm', usage: 4 }),
  ];
  const live = Array.from({ length: 256 }, (_, index) => makers[0](index));
  function run(kind, count) {
    for (let index = 0; index < count; index++) {
      live[index & 255].destroy();
      live[index & 255] = makers[kind](index);
    }
  }
  return { run, drain: () => device.queue.onSubmittedWorkDone() };
}

/** A profile counts a call into the browser as its caller's time. These callers keep that out of the tracker's. */
function shieldWebGpuCalls() {
  for (const { prototype } of [GPUDevice, GPUBuffer, GPUTexture, GPUCanvasContext]) {
    for (const name of Object.keys(prototype)) {
      if (!/^(create(Buffer|Texture|BindGroup|View)|destroy|unmap|getCurrentTexture)$/.test(name)) continue;
      const original = prototype[name];
      prototype[name] = function (...args) {
        return original.apply(this, args);
      };
    }
  }
}

let tracker;

export const saveTrace = () => tracker.bytes().length;

/** Loads lit, textured meshes and turns them. Every `replaceEvery` frames, one makes way for a new one. */
export async function playScene({ meshes, frames, replaceEvery, options }) {
  shieldWebGpuCalls();
  const device = await requestDevice();
  tracker = trackDevice(device, options);
  const renderer = new THREE.WebGPURenderer({ device });
  renderer.setSize(32, 32);
  await renderer.init();
  trackThree(THREE, renderer, tracker);
  const [scene, group, camera] = [new THREE.Scene(), new THREE.Group(), new THREE.PerspectiveCamera()];
  scene.add(group, new THREE.HemisphereLight());
  camera.position.z = 8;
  function addMesh(index) {
    const map = new THREE.DataTexture(new Uint8Array(4 * 16 * 16), 16, 16);
    map.needsUpdate = true;
    const mesh = new THREE.Mesh(new THREE.BoxGeometry(0.1, 0.1, 0.1), new THREE.MeshStandardMaterial({ map }));
    mesh.position.set(Math.sin(index), Math.cos(index), 0);
    group.add(mesh);
  }
  for (let index = 0; index < meshes; index++) addMesh(index);
  for (let frame = 1; frame <= frames; frame++) {
    await new Promise(requestAnimationFrame);
    if (frame % replaceEvery === 0) {
      const [old] = group.children;
      group.remove(old);
      for (const part of [old.geometry, old.material.map, old.material]) part.dispose();
      addMesh(frame);
    }
    for (const mesh of group.children) mesh.rotation.y += 0.01;
    renderer.render(scene, camera);
  }
  return tracker.getStatistics().requestCount;
}
