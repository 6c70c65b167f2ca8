<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
  <SourceToIsocenterDistance>100</SourceToIsocenterDistance>
  <SourceToDetectorDistance>150</SourceToDetectorDistance>
  <RadiusCylindricalDetector>0</RadiusCylindricalDetector>
  <Projection>
    <GantryAngle>0</GantryAngle>
    <SourceOffsetX>0.5</SourceOffsetX>
    <ProjectionOffsetY>0.25</ProjectionOffsetY>
  </Projection>
  <Projection>
    <GantryAngle>120</GantryAngle>
    <InPlaneAngle>1</InPlaneAngle>
  </Projection>
  <Projection>
    <GantryAngle>240</GantryAngle>
    <OutOfPlaneAngle>2</OutOfPlaneAngle>
  </Projection>
</RTKThreeDCircularGeometry>
