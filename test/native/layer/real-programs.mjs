// The real programs that the layer is tested and measured on. `length` is about how many frames each draws. mpv
// takes a software GPU only by its name.
const video = (length) => `testsrc2=size=320x240:rate=25:duration=${length / 25}`;

/** A command for each program. All but ffmpeg need a display. */
export const realPrograms = (length, gpuName) => ({
  vkcube: ['vkcube', '--c', String(length)],
  ffmpeg: [
    ...['ffmpeg', '-v', 'error', '-init_hw_device', 'vulkan=gpu', '-filter_hw_device', 'gpu'],
    ...['-f', 'lavfi', '-i', video(length)],
    ...['-vf', 'format=rgba,hwupload,hflip_vulkan,hwdownload,format=rgba', '-f', 'framemd5', '-'],
  ],
  mpv: [
    ...['mpv', '--no-config', '--really-quiet', '--untimed', '--vo=gpu', '--gpu-api=vulkan'],
    ...[`--vulkan-device=${gpuName}`, `av://lavfi:${video(length)}`],
  ],
  glmark2: [
    ...['glmark2', '--size', '320x240'],
    ...['build', 'texture', 'buffer'].flatMap((scene) => ['-b', `${scene}:nframes=${length}`]),
  ],
});

/** A command that runs another on a display of its own, with OpenGL through zink on lavapipe. */
export const onDisplay = ['xvfb-run', '-a', 'env', 'GALLIUM_DRIVER=zink', 'LIBGL_ALWAYS_SOFTWARE=1'];
